ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
COPY . /source
RUN python3 -m venv /opt/agentsim \
 && /opt/agentsim/bin/pip install --quiet --no-cache-dir -c /source/constraints.txt /source \
 && /opt/agentsim/bin/pip uninstall --quiet --yes pip setuptools \
 && cd /opt/agentsim/lib/python*/site-packages \
 && find scipy networkx matplotlib -type d -name tests -prune -exec rm -r {} +

FROM ${BASE_IMAGE}
COPY --from=build /opt/agentsim /opt/agentsim
ENV PATH=/opt/agentsim/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
RUN install -d -o 1000 -g 1000 /data
WORKDIR /data
USER 1000:1000
ENTRYPOINT ["agentsim"]
CMD ["--help"]
