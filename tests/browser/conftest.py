import lab
import pytest


@pytest.fixture(scope="module")
def chrome():
    with lab.browser() as started:
        yield started


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with lab.server(folder) as url:
        yield url, folder


@pytest.fixture
def notebook(chrome, site, request):
    opened = []

    def run(*cells):
        opened.append(lab.Notebook(chrome, *site, f"{request.node.name}.ipynb", cells))
        opened[0].run_all()
        return opened[0]

    yield run
    assert opened[0].errors == []
    assert opened[0].page.locator(".jp-mod-error, [data-mime-type$=stderr]").all_inner_texts() == []
    opened[0].close()
