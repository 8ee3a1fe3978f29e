"""The config's JSON Schema, for editors. fmc itself checks a config with the model it comes from."""

import json
from typing import Any

from fmc_core.pipeline.planning.config import WorkflowConfig


def _as_written(node: Any) -> Any:
    """A list may be a single value, and a number may be text such as `1e7`."""
    if isinstance(node, list):
        return list(map(_as_written, node))
    if not isinstance(node, dict):
        return node
    node = {key: _as_written(value) for key, value in node.items() if key not in ("title", "default")}
    if node.get("type") == "array":
        return {"anyOf": [node, node["items"]]}
    if node.get("type") in ("integer", "number", "string") and "enum" not in node and "const" not in node:
        return {"type": ["number", "string"]}
    return node


def schema() -> dict[str, object]:
    written = _as_written(WorkflowConfig.model_json_schema())
    written["properties"]["paper"]["anyOf"].append({"type": "boolean"})
    return written


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
