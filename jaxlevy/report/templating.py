"""This module fills the pages' templates. Whatever is put into them is escaped, so a user's text stays text."""

import jinja2

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxlevy.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def fill(template: str, **values: object) -> str:
    return _ENVIRONMENT.get_template(f"{template}.html.jinja").render(values)
