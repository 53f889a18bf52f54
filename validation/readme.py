"""Remake the report and the picture that the README shows."""

import re
from pathlib import Path

from scipy import stats

import hinv

ROOT = Path(__file__).parents[1]


def main():
    report = hinv.NumericalInverse(stats.gamma(2.5)).report()
    report.plot().savefig(ROOT / "docs" / "report.png", dpi=90)
    readme = ROOT / "README.md"
    block = f"```text\n{report}\n```"
    text = re.sub(
        r"```text\n.*?```", lambda _: block, readme.read_text("utf-8"), count=1, flags=re.S
    )
    readme.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
