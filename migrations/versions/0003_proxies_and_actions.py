"""Proxies, actions, snapshots of prices, what the calendar `book` keeps, and backtest horizons."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table in ("series", "series_terms"):
        op.add_column(table, sa.Column("proxy", sa.Text))
        op.add_column(table, sa.Column("actions", sa.JSON))
    op.create_index("series_terms_revision_idx", "series_terms", ["revision"])
    # With no index on what changes, and room on its page, a series' daily update writes no index.
    op.drop_index("series_revision_idx")
    op.execute("ALTER TABLE series SET (fillfactor = 45)")
    op.create_index("price_batches_revision_idx", "price_batches", ["revision"])
    op.create_table(
        "price_snapshots",
        sa.Column("series_id", sa.BigInteger, sa.ForeignKey("series.id"), primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("dates", sa.ARRAY(sa.Date), nullable=False),
        sa.Column("closes", sa.ARRAY(sa.Double), nullable=False),
    )
    for column in ("dates", "closes"):  # Compressing them would take most of a day's upload.
        op.execute(f"ALTER TABLE price_snapshots ALTER {column} SET STORAGE EXTERNAL")
    # Likewise for a wide book, whose digits hardly shrink.
    op.execute("ALTER TABLE forecasts ALTER question SET STORAGE EXTERNAL")
    op.add_column("portfolio_versions", sa.Column("counted_on", sa.Date))
    op.add_column("fits", sa.Column("sizes", sa.JSON))
    op.add_column("enrolments", sa.Column("missed", sa.Text))
    op.add_column("backtests", sa.Column("time_decay", sa.Boolean))
    op.add_column("backtests", sa.Column("horizon_days", sa.BigInteger))
    op.add_column("backtest_days", sa.Column("period", sa.JSON))
