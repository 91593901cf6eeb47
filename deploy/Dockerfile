# One image for the coordinator and the workers, built from the repository's root:
#   docker build --file deploy/Dockerfile --tag gradfan .
FROM python:3.11-slim-bookworm

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# Add your simulator here, so that every worker has it. For example:
#   RUN apt-get update && apt-get install --yes --no-install-recommends ngspice && rm -rf /var/lib/apt/lists/*
#   RUN pip install simpy

WORKDIR /usr/src/gradfan
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY workers workers
COPY service service
COPY client client
RUN pip install --constraint constraints.txt .

# A new volume takes its owner from the data folder.
# The file in HOME stops a Ray head that KubeRay starts from asking the clouds' metadata addresses.
RUN useradd --uid 1000 --create-home gradfan \
    && install --directory --owner gradfan /srv/gradfan/data /srv/gradfan/project \
    && echo '{}' > /home/gradfan/ray_bootstrap_config.yaml

USER 1000
WORKDIR /srv/gradfan/project
EXPOSE 8000
CMD ["gradfan", "--help"]
