"""The three forms that a report comes in: a summary, JSON, and an HTML page."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import plain, print_json, print_table

if TYPE_CHECKING:
    from noisyrank_analysis._reports import Report


@dataclass(frozen=True)
class ReportFlags:
    html: Annotated[Path | None, typer.Option(help="Write a page with plots here too.")] = None
    overwrite: opt.Overwrite = False
    as_json: opt.Json = False

    def check(self) -> None:
        """Fail before the work, not after it."""
        from noisyrank_analysis._reports import check_can_draw
        from noisyrank_connectors._base import check_writable

        if self.html:
            check_writable(self.html, overwrite=self.overwrite)
            check_can_draw("An HTML report")

    def show(self, report: "Report", data: object) -> None:
        import msgspec

        from noisyrank_analysis._reports import as_html
        from noisyrank_connectors._base import whole_file

        if self.as_json:
            print_json(msgspec.json.decode(msgspec.json.encode(data)))
        else:
            _summarise(report)
        if self.html:
            with whole_file(self.html, overwrite=self.overwrite, private=True) as file:
                file.write(as_html(report))


def _summarise(report: "Report") -> None:
    print(plain(report.lead))
    for paragraph in report.details:
        print(f"\n{plain(paragraph)}")
    for warning in report.warnings:
        print(f"\nwarning: {plain(warning)}")
    for section in (section for section in report.sections if section.brief):
        print(f"\n{plain(section.title)}. {plain(section.text)}".rstrip())
        if section.rows:
            print()
            print_table(section.header, section.rows)
        if section.code:
            print("", *map(plain, section.code.splitlines()), sep="\n")
