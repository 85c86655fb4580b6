FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN make build VERSION=$VERSION && mkdir -p /empty/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/sidecar /sidecar
# The default store, beside the configuration. Mount a volume here, or history ends with the container.
COPY --from=build --chown=65532:65532 /empty /etc/sidecar
WORKDIR /etc/sidecar
USER 65532:65532
ENTRYPOINT ["/sidecar"]
CMD ["serve"]
