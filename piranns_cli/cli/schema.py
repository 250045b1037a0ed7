import json


def schema() -> None:
    """Print the JSON Schema of problem files, for completion in editors."""
    from piranns_cli.config.schema import Settings

    print(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | Settings.model_json_schema(), indent=2)
    )
