"""Fills the templates. Every value is escaped, so users' text stays text."""

from collections.abc import Mapping


def filled(template: str, values: Mapping[str, object]) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxsurv.render"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals["zip"] = zip
    return environment.get_template(template).render(values).lstrip()
