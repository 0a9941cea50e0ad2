"""The CPU time of one sample of the simulated plant:  python -m benchmarks.simulated_plant"""

import time

from threadpoolctl import threadpool_limits

from benchmarks.networks import looped_site
from plant.shipped import CONFIG_DIR
from plant.site import Site, load_site
from simulators.plant import SimulatedPlant

SAMPLES = 500


def sample_ms(site: Site) -> float:
    plant, start_s = SimulatedPlant(site), time.thread_time()
    for minute in range(SAMPLES):
        plant.sample(60.0 * minute)
    return 1e3 * (time.thread_time() - start_s) / SAMPLES


if __name__ == "__main__":
    examples = [load_site(CONFIG_DIR / f"{name}.toml") for name in ("surface", "underground")]
    with threadpool_limits(1):
        for site in (*examples, looped_site(1000, sensors=600)):
            print(f"{sample_ms(site):5.2f} ms  {site.name}")
