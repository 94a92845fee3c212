"""The pytest plugin behind `@pytest.mark.probability`.

PYTEST_DONT_REWRITE: pytest would warn if this was imported before it loads our plugin.
"""
