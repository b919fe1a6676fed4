# From the top of the repository:  docker build -f deploy/Dockerfile -t dcmstream .
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY dcmstream /source/dcmstream
COPY services /source/services
RUN pip install --no-cache-dir '/source[all]' \
 && useradd --create-home dcmstream \
 && install -d -o dcmstream /cache /runs

USER dcmstream
# Mount a volume here: kernels are compiled for the processor that they run on.
ENV NUMBA_CACHE_DIR=/cache
ENTRYPOINT ["dcmstream"]
CMD ["--help"]
