FROM docker.io/library/golang:1.26 AS build
ARG VERSION
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -X ssctl/internal/version.release=$VERSION" -o /ssctl ./cmd/ssctl

FROM scratch
COPY --from=build /ssctl /ssctl
ENTRYPOINT ["/ssctl"]
