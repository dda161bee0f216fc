"""The service's own tables."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.execute("CREATE SEQUENCE price_revisions")
    op.create_table(
        "api_keys",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name="api_keys_pkey"),
        sa.UniqueConstraint("digest", name="api_keys_digest_key"),
        sa.UniqueConstraint("name", name="api_keys_name_key"),
    )
    op.create_table(
        "backtests",
        sa.Column("number", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("labels", sa.JSON(), nullable=False),
        sa.Column("specs", sa.JSON(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column("books", sa.JSON(), nullable=False),
        sa.Column("confidence", sa.JSON(), nullable=False),
        sa.Column("start", sa.Date(), nullable=False),
        sa.Column("end", sa.Date(), nullable=False),
        sa.Column("refit_every", sa.BigInteger(), nullable=True),
        sa.Column("price_revision", sa.BigInteger(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("attempts", sa.BigInteger(), nullable=False),
        sa.Column("results", sa.JSON(), nullable=True),
        sa.Column("comparison", sa.JSON(), nullable=True),
        sa.Column("code_version", sa.Text(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("number", name="backtests_pkey"),
        sa.UniqueConstraint("id", name="backtests_id_key"),
    )
    op.create_table(
        "idempotent_responses",
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("status", sa.BigInteger(), nullable=True),
        sa.Column("headers", sa.JSON(), nullable=True),
        sa.Column("body", sa.LargeBinary(), nullable=True),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.PrimaryKeyConstraint("owner", "key", name="idempotent_responses_pkey"),
    )
    op.create_index("idempotent_responses_created_at_idx", "idempotent_responses", ["created_at"])
    op.create_table(
        "portfolios",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("limits", sa.JSON(), nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.PrimaryKeyConstraint("id", name="portfolios_pkey"),
        sa.UniqueConstraint("name", name="portfolios_name_key"),
    )
    op.create_table(
        "series",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("symbol", sa.Text(), nullable=False),
        sa.Column("first", sa.Date(), nullable=False),
        sa.Column("last", sa.Date(), nullable=False),
        sa.Column("observations", sa.BigInteger(), nullable=False),
        sa.Column("first_revision", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column("pair", sa.Text(), nullable=True),
        sa.Column("changes", sa.Text(), nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="series_pkey"),
        sa.UniqueConstraint("symbol", name="series_symbol_key"),
    )
    op.create_index("series_revision_idx", "series", ["revision"])
    op.create_table(
        "series_terms",
        sa.Column("symbol", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column("pair", sa.Text(), nullable=True),
        sa.Column("changes", sa.Text(), nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("symbol", "revision", name="series_terms_pkey"),
    )
    op.create_table(
        "backtest_chunks",
        sa.Column("backtest_number", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("spec_index", sa.BigInteger(), nullable=False),
        sa.Column("held_from", sa.Date(), nullable=False),
        sa.Column("anchor", sa.Date(), nullable=False),
        sa.Column("first", sa.Date(), nullable=False),
        sa.Column("last", sa.Date(), nullable=False),
        sa.Column("days", sa.BigInteger(), nullable=False),
        sa.Column("attempts", sa.BigInteger(), nullable=False),
        sa.Column("done", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["backtest_number"], ["backtests.number"], name="backtest_chunks_backtest_number_fkey"
        ),
        sa.PrimaryKeyConstraint("backtest_number", "number", name="backtest_chunks_pkey"),
    )
    op.create_table(
        "backtest_days",
        sa.Column("backtest_number", sa.BigInteger(), nullable=False),
        sa.Column("spec_index", sa.BigInteger(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("as_of", sa.Date(), nullable=False),
        sa.Column("fitted_on", sa.Date(), nullable=False),
        sa.Column("pnl", sa.Double(), nullable=False),
        sa.Column("forecasts", sa.JSON(), nullable=False),
        sa.Column("probability", sa.Double(), nullable=True),
        sa.Column("variance", sa.Double(), nullable=True),
        sa.Column("gross_value", sa.Double(), nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["backtest_number"], ["backtests.number"], name="backtest_days_backtest_number_fkey"
        ),
        sa.PrimaryKeyConstraint("backtest_number", "spec_index", "date", name="backtest_days_pkey"),
    )
    op.create_table(
        "models",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("spec", sa.JSON(), nullable=False),
        sa.Column("symbols", sa.JSON(), nullable=True),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column("refit_every", sa.BigInteger(), nullable=True),
        sa.Column("refit_error", sa.Text(), nullable=True),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.ForeignKeyConstraint(
            ["portfolio_id"], ["portfolios.id"], name="models_portfolio_id_fkey"
        ),
        sa.PrimaryKeyConstraint("id", name="models_pkey"),
        sa.UniqueConstraint("name", name="models_name_key"),
    )
    op.create_table(
        "pnl_entries",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("pnl", sa.Double(), nullable=False),
        sa.Column("hypothetical_pnl", sa.Double(), nullable=True),
        sa.Column("last_forecast", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.ForeignKeyConstraint(
            ["portfolio_id"], ["portfolios.id"], name="pnl_entries_portfolio_id_fkey"
        ),
        sa.PrimaryKeyConstraint("id", name="pnl_entries_pkey"),
    )
    op.create_index("pnl_entries_portfolio_id_date_idx", "pnl_entries", ["portfolio_id", "date"])
    op.create_table(
        "portfolio_versions",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("effective", sa.Date(), nullable=True),
        sa.Column("dated_by_caller", sa.Boolean(), nullable=False),
        sa.Column("positions", sa.JSON(), nullable=False),
        sa.Column("portfolio_value", sa.Double(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.ForeignKeyConstraint(
            ["portfolio_id"], ["portfolios.id"], name="portfolio_versions_portfolio_id_fkey"
        ),
        sa.PrimaryKeyConstraint("id", name="portfolio_versions_pkey"),
    )
    op.create_index("portfolio_versions_portfolio_id_idx", "portfolio_versions", ["portfolio_id"])
    op.create_table(
        "price_batches",
        sa.Column("series_id", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("dates", sa.ARRAY(sa.Date()), nullable=False),
        sa.Column("closes", sa.ARRAY(sa.Double()), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.ForeignKeyConstraint(["series_id"], ["series.id"], name="price_batches_series_id_fkey"),
        sa.PrimaryKeyConstraint("series_id", "revision", name="price_batches_pkey"),
    )
    op.create_table(
        "enrolments",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("model_id", sa.BigInteger(), nullable=True),
        sa.Column("spec", sa.JSON(), nullable=True),
        sa.Column("confidence", sa.JSON(), nullable=False),
        sa.Column("start", sa.Date(), nullable=False),
        sa.Column("key", sa.Text(), nullable=True),
        sa.Column("last_as_of", sa.Date(), nullable=True),
        sa.Column("last_levels", sa.JSON(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="enrolments_model_id_fkey"),
        sa.ForeignKeyConstraint(
            ["portfolio_id"], ["portfolios.id"], name="enrolments_portfolio_id_fkey"
        ),
        sa.PrimaryKeyConstraint("id", name="enrolments_pkey"),
    )
    op.create_index("enrolments_portfolio_id_idx", "enrolments", ["portfolio_id"])
    op.create_table(
        "fits",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("model_id", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", sa.BigInteger(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("symbols", sa.JSON(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column("exposures", sa.JSON(), nullable=True),
        sa.Column("start", sa.Date(), nullable=False),
        sa.Column("as_of", sa.Date(), nullable=False),
        sa.Column("price_revision", sa.BigInteger(), nullable=False),
        sa.Column("sample_digest", sa.Text(), nullable=False),
        sa.Column("estimates", sa.JSON(), nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("code_version", sa.Text(), nullable=True),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fits_model_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="fits_pkey"),
    )
    op.create_index("fits_model_id_as_of_id_idx", "fits", ["model_id", "as_of", "id"])
    op.create_table(
        "forecasts",
        sa.Column("number", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("as_of", sa.Date(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("fit_id", sa.BigInteger(), nullable=True),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=True),
        sa.Column("portfolio_version_id", sa.BigInteger(), nullable=True),
        sa.Column("question", sa.JSON(), nullable=False),
        sa.Column("official", sa.Boolean(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("levels", sa.JSON(), nullable=False),
        sa.Column("variance", sa.Double(), nullable=False),
        sa.Column("gross_value", sa.Double(), nullable=False),
        sa.Column("answer", sa.JSON(), nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), server_default=sa.func.now(), nullable=False
        ),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="forecasts_fit_id_fkey"),
        sa.ForeignKeyConstraint(
            ["portfolio_id"], ["portfolios.id"], name="forecasts_portfolio_id_fkey"
        ),
        sa.ForeignKeyConstraint(
            ["portfolio_version_id"],
            ["portfolio_versions.id"],
            name="forecasts_portfolio_version_id_fkey",
        ),
        sa.PrimaryKeyConstraint("number", name="forecasts_pkey"),
        sa.UniqueConstraint("id", name="forecasts_id_key"),
    )
    op.create_index(
        "forecasts_created_at_idx", "forecasts", ["created_at"], postgresql_where="NOT official"
    )
    op.create_index(
        "forecasts_portfolio_id_official_as_of_idx",
        "forecasts",
        ["portfolio_id", "official", "as_of"],
        postgresql_where="portfolio_id IS NOT NULL",
    )
