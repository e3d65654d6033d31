import sys

import jax
import pytest

from jaxlevy.cli import main


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs ``jaxlevy`` in this process, and gives its exit code and all that it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxlevy", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, "".join(capsys.readouterr())

    setting = "jax_persistent_cache_min_compile_time_secs"  # commands change it
    before = jax.config.values[setting]
    yield run
    jax.config.update(setting, before)
