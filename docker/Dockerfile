# The environment of ./run, with the project and its common forms compiled. From the project's root:
#
#   docker build -f docker/Dockerfile -t steklov-fx .
#   docker run --rm -v "$PWD:/data" steklov-fx mpirun -n 2 steklov-fx solve tank.toml
#
# The base may be any image that has apt-get.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

# Files that the container writes to a mounted folder belong to this user.
ARG USER_ID=1000
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates python3-venv \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --create-home --non-unique --uid "$USER_ID" steklov \
 && install -d -o steklov /opt/steklov-fx /data
USER steklov
ENV HOME=/home/steklov LANG=C.UTF-8

# The environment comes before the code, so that a change of the code does not install it again.
COPY --chown=steklov run environment.yml /opt/steklov-fx/
COPY --chown=steklov scripts /opt/steklov-fx/scripts
RUN /opt/steklov-fx/run true && rm -rf "$HOME/.cache/steklov-fx/packages" "$HOME/.cache/pip"

COPY --chown=steklov . /opt/steklov-fx
RUN /opt/steklov-fx/run python /opt/steklov-fx/docker/compile_forms.py

WORKDIR /data
ENTRYPOINT ["/opt/steklov-fx/run"]
CMD ["demo"]
