"""`fishidx schema`"""

from typing import Any

from fishidx.reporting.exports.series import FORMATS
from fishidx.spec import schema


def json_schema() -> dict[str, Any]:
    return schema.json_schema(list(FORMATS))
