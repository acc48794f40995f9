# The container image and Home Assistant's add-on; see docs/owner/container.md. `Containerfile` is a link
# to this, because the Supervisor builds only a file of this name, in the folder of `config.yaml`.
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS runtime
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates libstdc++6 python3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /data --shell /usr/sbin/nologin edgepv \
    && install --directory --owner edgepv --group edgepv /data

FROM runtime AS build
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends python3-venv
COPY . /source
RUN python3 -m venv /opt/edgepv \
    && /opt/edgepv/bin/pip install --no-cache-dir --only-binary :all: '/source[addon]' \
    && /opt/edgepv/bin/pip uninstall --yes pip \
    && cd /opt/edgepv/lib/python3*/site-packages \
    && find numpy scipy pandas h5py -type d -name tests -prune -exec rm -rf {} + \
    && cp -R /source/firmware_tools/edgepv_container .

FROM runtime
COPY --from=build /opt/edgepv /opt/edgepv
ENV PATH=/opt/edgepv/bin:$PATH STATE_DIRECTORY=/data/state
WORKDIR /data
VOLUME /data
EXPOSE 8765
# Only the Supervisor sets this. It mounts root's folders, so the add-on starts as root, hands them
# to edgepv, and goes on as edgepv.
ARG BUILD_ARCH
ARG ADDON_USER=${BUILD_ARCH:+0}
USER ${ADDON_USER:-10001}
HEALTHCHECK --interval=30s --timeout=30s --start-period=5m \
    CMD ["python", "-I", "-m", "edgepv_container.health"]
ENTRYPOINT ["python", "-I", "-m", "edgepv_container"]
