# From the top of the repository: docker build -f deploy/Dockerfile -t wattmesh:0.3.0 .
FROM python:3.11-slim-bookworm AS build
COPY . /source
# The libraries of a site's connectors, as in --build-arg EXTRAS=mqtt,openadr
ARG EXTRAS=""
RUN python -m venv /opt/wattmesh \
    && /opt/wattmesh/bin/pip install --no-cache-dir "/source${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/wattmesh /opt/wattmesh
COPY deploy/as-owner.sh /usr/local/bin/as-owner.sh
ENV PATH=/opt/wattmesh/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1

# A new volume takes the owner and mode of the folder that it is first mounted on. Any user may
# write state, since a deployment's containers run as the owner of its keys. The folders under
# /cluster are where docker-compose.yml mounts the demo's bundles to fill them.
RUN chmod 755 /usr/local/bin/as-owner.sh \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /tmp wattmesh \
    && install -d -m 1777 /state \
    && install -d -o 10001 -g 10001 /bundle /cluster /cluster/bundles \
        /cluster/bundles/coordinator \
        /cluster/bundles/grid-operator \
        /cluster/bundles/web \
        /cluster/bundles/batch \
        /cluster/bundles/harbor \
        /cluster/bundles/mesa \
        /cluster/bundles/ridge

USER 10001:10001
WORKDIR /tmp
CMD ["wattmesh", "--help"]
