"""What the config groups offer, read from the comments in their files."""

import re
from pathlib import Path

import conf

CONF = Path(conf.__file__).parent
GROUPS = ("experiment", "workload", "dataset", "backend")


def choices(group: str) -> dict[str, str]:
    if group == "mechanism":
        text = (CONF / "mechanism" / "builtin.yaml").read_text("utf-8")
        return {name: about for about, name in re.findall(r"^# (.*)\n(\w+):", text, re.MULTILINE)}
    return {
        path.stem: re.findall(r"^# (?!@)(.*)", path.read_text("utf-8"), re.MULTILINE)[0]
        for path in sorted((CONF / group).glob("*.yaml"))
    }


def listing() -> str:
    blocks = []
    for group in (GROUPS[0], "mechanism", *GROUPS[1:]):
        usage = "grid.mechanism=[NAME,...]" if group == "mechanism" else f"{group}=NAME"
        lines = [f"  {name:<21}{about}" for name, about in choices(group).items()]
        blocks.append("\n".join([f"{group.capitalize()}s ({usage})", *lines]))
    return "\n\n".join(blocks)
