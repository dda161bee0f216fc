import psycopg
import pytest
from pydantic import BaseModel, ValidationError
from sqlalchemy.exc import OperationalError

from service.platform.web.problems import problem_of


class Answer(BaseModel, from_attributes=True):
    positions: list


@pytest.mark.parametrize(
    ("error", "status"),
    [(OperationalError("SELECT", {}, psycopg.OperationalError("closed")), 503), (KeyError(), 500)],
)
def test_a_database_lost_while_an_answer_loads_a_column_is_an_outage(error, status):
    class Row:
        @property
        def positions(self):
            raise error

    with pytest.raises(ValidationError) as raised:
        Answer.model_validate(Row())
    assert problem_of(raised.value).status == status
