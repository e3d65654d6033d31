"""One page that sets many funds side by side, and links their reports."""

import html
from urllib.parse import quote

import pandas as pd


def render_index(summary: pd.DataFrame) -> str:
    rows = (
        f'<li><a href="{quote(row["file"])}">{html.escape(str(name))}</a></li>'
        for name, row in summary.iterrows()
    )
    return f"<!doctype html><meta charset='utf-8'><ul>{''.join(rows)}</ul>"
