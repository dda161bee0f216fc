"""Hierarchies, fills, limits, events, webhooks and desks' keys."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_NEW_COLUMNS: dict[str, dict[str, Any]] = {
    "api_keys": {"portfolios": sa.JSON},
    "backtests": {"key": sa.Text},
    "enrolments": {"last_state": sa.Text},
    "forecasts": {"hindsight": sa.Boolean, "member_version_ids": sa.JSON},
    "models": {"key": sa.Text},
    "pnl_entries": {"completed": sa.Boolean},
    "portfolio_versions": {"members": sa.JSON, "from_trades": sa.Boolean},
    "portfolios": {"benchmark": sa.Text},
}
_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    for table, columns in _NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    _portfolios()
    _events()


def _required(name: str, kind: Any, *rest: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *rest, nullable=False, **options)


def _identity(name: str) -> sa.Column[Any]:
    return _required(name, sa.BigInteger, sa.Identity(), primary_key=True)


def _portfolio(name: str = "portfolio_id", **options: Any) -> sa.Column[Any]:
    return _required(name, sa.BigInteger, sa.ForeignKey("portfolios.id"), **options)


def _made() -> tuple[sa.Column[Any], ...]:
    return sa.Column("key", sa.Text), _required("created_at", _TIME, server_default=sa.func.now())


def _portfolios() -> None:
    op.create_index(
        "portfolio_versions_in_force_idx",
        "portfolio_versions",
        ["portfolio_id", sa.text("COALESCE(effective, '0001-01-01'::date)"), "id"],
    )
    op.create_table(
        "memberships",
        _portfolio("parent_id", primary_key=True),
        _portfolio("member_id", primary_key=True),
        _required("ongoing", sa.Boolean),
        sa.Index("memberships_member_id_idx", "member_id"),
    )
    op.create_table(
        "navs",
        _identity("id"),
        _portfolio(),
        _required("effective", sa.Date),
        _required("dated_by_caller", sa.Boolean),
        sa.Column("nav", sa.Double),
        *_made(),
        sa.Index("navs_portfolio_id_effective_id_idx", "portfolio_id", "effective", "id"),
    )
    op.create_table(
        "trades",
        _identity("number"),
        _portfolio(),
        _required("id", sa.Text),
        _required("date", sa.Date),
        _required("sent", sa.JSON),
        _required("position", sa.JSON),
        *_made(),
        sa.UniqueConstraint("portfolio_id", "id", name="trades_portfolio_id_id_key"),
        sa.Index("trades_portfolio_id_date_idx", "portfolio_id", "date"),
    )
    op.create_table(
        "limit_changes",
        _identity("id"),
        _portfolio(),
        _required("before", sa.JSON),
        _required("after", sa.JSON),
        *_made(),
        sa.Index("limit_changes_portfolio_id_idx", "portfolio_id"),
    )
    op.create_table(
        "limit_checks",
        _portfolio(primary_key=True),
        _required("label", sa.Text, primary_key=True),
        _required("horizon_days", sa.BigInteger, primary_key=True),
        _required("as_of", sa.Date),
        _required("uses", sa.JSON),
    )
    op.create_table(
        "backtest_reviews",
        _portfolio(primary_key=True),
        sa.Column("actual", sa.Boolean),
        _required("verdicts", sa.JSON),
        _required("zones", sa.JSON),
    )


def _events() -> None:
    op.create_table(
        "events",
        _identity("number"),
        sa.Column("position", sa.BigInteger),
        _required("id", sa.Uuid),
        _required("type", sa.Text),
        _required("data", sa.JSON),
        sa.Column("portfolio", sa.Text),
        *_made(),
        sa.UniqueConstraint("position", name="events_position_key"),
        sa.Index("events_number_idx", "number", postgresql_where="position IS NULL"),
    )
    op.create_table(
        "webhooks",
        _identity("number"),
        _required("id", sa.Uuid),
        _required("url", sa.Text),
        sa.Column("types", sa.JSON),
        _required("secret", sa.Text),
        _required("held_until", _TIME, server_default=sa.func.now()),
        _required("failures", sa.BigInteger),
        *_made(),
        sa.UniqueConstraint("id", name="webhooks_id_key"),
    )
    webhook = sa.ForeignKey("webhooks.number", ondelete="CASCADE")
    op.create_table(
        "deliveries",
        _required("webhook_number", sa.BigInteger, webhook, primary_key=True),
        _required("position", sa.BigInteger, sa.ForeignKey("events.position"), primary_key=True),
        _required("status", sa.Text, server_default="pending"),
        _required("attempts", sa.BigInteger, server_default="0"),
        _required("log", sa.JSON, server_default="[]"),
        sa.Column("next_attempt_at", _TIME, server_default=sa.func.statement_timestamp()),
        sa.Index(
            "deliveries_webhook_number_next_attempt_at_idx",
            "webhook_number",
            "next_attempt_at",
            postgresql_where="status = 'pending'",
        ),
    )
