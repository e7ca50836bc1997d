"""The manual's list of flags. `python -m tests.flags` rewrites it."""

from pathlib import Path

from tests.release.surface import choices, commands

MANUAL = Path(__file__).parents[1] / "docs" / "command-line.md"
OPENING = "Each is listed under the commands that take it.\n"


def listed():
    takers, sections = {}, {}
    for name, command in commands().items():
        for flag in (flag for flag in command.params if flag.param_type_name == "option"):
            default = "" if flag.default in (None, False) else f" Default: `{flag.default}`."
            meaning = flag.help.replace("[default: ", "Default: ").replace(
                "]", ".", "[d" in flag.help
            )
            spellings = ", ".join(f"`{spelling}`" for spelling in flag.opts)
            if value := "|".join(choices(command, flag)) or flag.metavar:
                spellings = f"{spellings[:-1]} {value}`"
            takers.setdefault(f"- {spellings}: {meaning}{default}\n", []).append(name or "jaxsurv")
    for line, names in takers.items():
        sections.setdefault(", ".join(names), []).append(line)
    return "".join(f"\n### {title}\n\n{''.join(lines)}" for title, lines in sections.items())


if __name__ == "__main__":
    start = MANUAL.read_text("utf-8").partition(OPENING)[0]
    MANUAL.write_text(start + OPENING + listed(), "utf-8")
