PREFIX ?= /usr/local
VERSION ?= $(shell scripts/version)
ARCHES ?= amd64 arm64

WITH_GO := scripts/with-go
GO := $(WITH_GO) go

.PHONY: build run bench cost install package deps generate lint test soak steady clean

build:
	$(GO) build -ldflags '-X ssctl/internal/version.release=$(VERSION)' -o bin/ssctl ./cmd/ssctl

run: build
	@scripts/demo bin/ssctl

bench: build deps
	$(GO) run ./lab/internal/results -ssctl bin/ssctl -traces '$(TRACES)' -only '$(ONLY)' $(if $(QUICK),-quick) $(if $(ACCEPT),-accept) $(if $(CASES),-cases $(CASES))

cost:
	$(WITH_GO) scripts/measure-cost $(if $(ALSO),-arg '-also=$(ALSO)') $(if $(ACCEPT),-arg -accept) $(if $(ONLY),-bench 'Cost/$(ONLY)')

install: build
	scripts/install bin/ssctl '$(PREFIX)' '$(DESTDIR)'

package:
	$(WITH_GO) scripts/package '$(VERSION)' dist $(ARCHES)

deps:
	$(WITH_GO) scripts/install-deps

generate:
	$(GO) generate ./...

lint:
	$(WITH_GO) scripts/check lint

test:
	$(WITH_GO) scripts/check test

soak:
	$(WITH_GO) scripts/check soak $(ONLY)

steady:
	$(WITH_GO) scripts/beside-busy-loops go run ./test/vm -only-virtual -timeout 6h -repeat 25 $(VM)

clean:
	rm -rf bin dist
