from pathlib import Path
from typing import Annotated

import typer

from piranns_cli.errors import InputError, suggest


def bundled() -> dict[str, Path]:
    """A wheel holds `configs` inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in (".yaml", ".csv", ".svg", ".step")}


def example(name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None) -> None:
    """List the bundled problem files, or print one."""
    files = bundled()
    if name is None:
        for stem, path in files.items():
            comment = path.read_text(encoding="utf-8").splitlines()[0].removeprefix("ISO-10303-21;")
            print(f"{stem:16}{comment.strip('#<!->/* ')}")
    elif Path(name).stem in files:
        print(files[Path(name).stem].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"there is no example '{name}'", suggest(name, files))
