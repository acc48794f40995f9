# Each target makes the virtual environment that it needs, inside the checkout.
PYTHON ?= python3
# For the test targets: more words for pytest, such as a folder.
PYTEST_ARGS ?=
# For `make test` and `make test-gateway`: set it to 1 to run the slow tests too.
EDGEPV_TEST_SLOW ?=
# Many tests wait for a broker or a daemon, so one process more than there are cores is quickest.
WORKERS ?= 3
# For `make bench`: the benchmarks to run, or all.
ONLY ?=
# For `make deb`: Bookworm has Python 3.11, Trixie 3.13. DEB_COMPRESSION=gzip is quicker.
ARCHES ?= amd64 arm64
DEB_PYTHON ?= 3.11
# For `make test-image`: where Home Assistant is, or is to be installed.
HASS ?= $(CURDIR)/.venv-home-assistant

# The matrices are small, and the tests already run side by side.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1
# The install leaves compiling to the first import, which is quicker only if the result is kept.
unexport PYTHONDONTWRITEBYTECODE

# Of the environment that the target depends on.
PYTEST = PATH="$(CURDIR)/$(<D)/bin:$$PATH:/usr/sbin" $(<D)/bin/python -m pytest
# A file's tests stay in one process, so what they share is made once.
SIDE_BY_SIDE = -n $(WORKERS) --dist loadfile --no-loadscope-reorder
SKIP_SLOW = $(if $(EDGEPV_TEST_SLOW),,--skip-slow)
NOT_THE_GATEWAY = training packaging systemd
GATEWAY_VENV := .venv-gateway-$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')

.PHONY: help demo test test-gateway test-systemd test-image lint bench deb clean

help:
	@echo "make demo           watch a simulated roof being forecast"
	@echo "make test           run the tests (EDGEPV_TEST_SLOW=1 adds the slow ones)"
	@echo "make test-gateway   run the gateway's alone, as in: make test-gateway PYTHON=python3.13"
	@echo "make test-systemd   boot Debian under qemu, and try the package and its units there"
	@echo "make test-image     build the container image with buildah, as root, and run it"
	@echo "make lint           check style, types and import directions"
	@echo "make bench          measure accuracy and cost (ONLY=cost for one benchmark)"
	@echo "make deb            build Debian packages in dist/"
	@echo "make clean          remove all that these made"

demo: .venv-demo/installed
	@.venv-demo/bin/edgepv demo

test: .venv/installed
	$(PYTEST) $(SIDE_BY_SIDE) $(SKIP_SLOW) $(PYTEST_ARGS)

test-gateway: $(GATEWAY_VENV)/installed
	$(PYTEST) $(SIDE_BY_SIDE) $(SKIP_SLOW) $(NOT_THE_GATEWAY:%=--ignore=tests/%) $(PYTEST_ARGS)

test-systemd: .venv/installed
	EDGEPV_TEST_SYSTEMD=1 $(PYTEST) --verbose tests/systemd $(PYTEST_ARGS)

test-image: .venv/installed
	.ci/install-home-assistant "$(HASS)"
	EDGEPV_TEST_IMAGE=1 EDGEPV_HASS="$(HASS)" $(PYTEST) --verbose tests/container/test_image.py $(PYTEST_ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: .venv/installed
	PATH="$(CURDIR)/.venv/bin:$$PATH" .venv/bin/python -m benchmarks $(ONLY)

deb:
	for arch in $(ARCHES); do \
		PYTHON=$(PYTHON) sh firmware_tools/deb/build.sh dist $$arch $(DEB_PYTHON) || exit; \
	done

clean:
	rm -rf .venv .venv-* build dist *.egg-info .*_cache .hypothesis

.venv-demo/installed: EXTRAS = demo
$(GATEWAY_VENV)/installed: EXTRAS = train,demo,dev
.venv/installed: EXTRAS = train,neural,fleet,demo,dev
.venv-demo/installed $(GATEWAY_VENV)/installed .venv/installed: setup.cfg
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("edgepv needs Python 3.11 or newer; name one, as in: make PYTHON=python3.11")'
	@echo "Installing edgepv[$(EXTRAS)] into $(@D); the first time takes a minute or two."
	@$(PYTHON) -m venv $(@D)
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--editable '.[$(EXTRAS)]'
	@touch $@
