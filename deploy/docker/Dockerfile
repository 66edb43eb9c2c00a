# Untried: no container engine was at hand when this was written.
FROM python:3.11-slim
COPY . /src
RUN pip install --no-cache-dir -c /src/requirements.txt /src \
    && rm -r /src \
    && useradd --system --create-home --groups dialout rigfuse \
    && install -d -o rigfuse /rig /rig/state
USER rigfuse
WORKDIR /rig
VOLUME /rig/state
ENTRYPOINT ["rigfuse"]
CMD ["run", "/rig/rig.toml"]
