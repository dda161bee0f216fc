"""Curves, instruments and implied volatilities."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for table in ("series", "series_terms"):
        op.add_column(table, sa.Column("implied_volatility", sa.JSON))
    op.create_table(
        "definitions",
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        sa.Column("terms", sa.JSON, nullable=False),
        sa.Column(
            "created_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()
        ),
    )
    op.create_index("definitions_revision_idx", "definitions", ["revision"])
