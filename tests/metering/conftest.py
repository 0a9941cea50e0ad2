import pytest

from tests.support.metering import Office, well_site


@pytest.fixture
def open_office(tmp_path):
    opened = []

    def open_one(site=None, folder=tmp_path):
        opened.append(Office(folder, site or well_site()))
        return opened[-1]

    yield open_one
    for office in opened:
        office.journal.close()


@pytest.fixture
def office(open_office):
    return open_office()
