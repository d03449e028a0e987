"""HTML and LaTeX from a document. Templates may come with a stranger's plan, so they are sandboxed."""

from base64 import b64encode
from functools import cache
from typing import Any

from jinja2 import (
    ChoiceLoader,
    DictLoader,
    PackageLoader,
    StrictUndefined,
    TemplateError,
    TemplateSyntaxError,
)
from jinja2.sandbox import ImmutableSandboxedEnvironment

from trialrisk.errors import InputError, RunError
from trialrisk.report.model.document import Document, ReportTable
from trialrisk.report.model.rounding import with_minus
from trialrisk.report.renderers import latex


class _Latex(str):
    """Text that is LaTeX already."""


@cache  # so that a template is compiled once, and not for each table
def _environment(is_latex: bool, overrides: tuple[tuple[str, str], ...]) -> ImmutableSandboxedEnvironment:
    own = PackageLoader("trialrisk.report.renderers")
    originals = {
        f"trialrisk/{found}": own.get_source(ImmutableSandboxedEnvironment(), found)[0]
        for found in own.list_templates()
    }
    options: dict[str, Any] = {"autoescape": True}
    if is_latex:
        options = {
            "block_start_string": "((*", "block_end_string": "*))",
            "variable_start_string": "(((", "variable_end_string": ")))",
            "comment_start_string": "((=", "comment_end_string": "=))",
            "finalize": lambda value: value if isinstance(value, _Latex) else latex.escape(value),
        }  # fmt: skip
    environment = ImmutableSandboxedEnvironment(
        loader=ChoiceLoader([DictLoader(dict(overrides) | originals), own]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **options,
    )
    environment.filters |= {"minus": with_minus, "tied": latex.tied, "latex": _Latex, "layout": latex.layout}
    return environment


def check_templates(overrides: dict[str, str]) -> None:
    """Raise an InputError at the first syntax error in a plan's own templates, given as text by name."""
    for name, source in overrides.items():
        try:
            _environment(".tex" in name, tuple(overrides.items())).parse(source)
        except TemplateSyntaxError as error:
            raise InputError(f"{name}, line {error.lineno}: {error.message}") from None


def _render(name: str, overrides: dict[str, str], **values: Any) -> str:
    try:
        return _environment(".tex" in name, tuple(overrides.items())).get_template(name).render(values)
    except TemplateError as error:
        raise RunError(
            f"The template {name} failed: {error}. Correct it, or remove 'templates' from the plan."
        ) from None


def to_html(document: Document, figures: dict[str, bytes], overrides: dict[str, str]) -> str:
    """Write a document as one HTML page with its figures embedded, using any overriding templates."""
    drawings = {figure.key: figures[f"{figure.key}.svg"] for figure in document.figures}
    images = {key: f"data:image/svg+xml;base64,{b64encode(svg).decode()}" for key, svg in drawings.items()}
    return _render("report.html.j2", overrides, document=document, images=images)


def to_latex(document: Document, overrides: dict[str, str]) -> str:
    """Write a document as LaTeX source, using any overriding templates."""
    return _render("report.tex.j2", overrides, document=document)


def table_to_latex(table: ReportTable, overrides: dict[str, str]) -> str:
    """Write one table as LaTeX to include in a manuscript, using any overriding templates."""
    return _render("table.tex.j2", overrides, table=table)
