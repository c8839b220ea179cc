version: "2"

run:
  build-tags: [vm, soak]
  allow-serial-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - exhaustive
    - gocognit
    - gocritic
    - godox
    - intrange
    - makezero
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard: # docs/contributing.md shows these floors.
      rules:
        text:
          list-mode: lax
          files: ["!$test", "${base-path}/internal/text/**"]
          allow: [ssctl/internal/text]
          deny: &ours [{pkg: ssctl/, desc: "see the floors in docs/contributing.md"}]
        ground:
          list-mode: lax
          files: ["!$test", "${base-path}/internal/linux/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version]
          deny: *ours
        programs:
          list-mode: lax
          files: ["!$test", "${base-path}/bpf/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf]
          deny: *ours
        state:
          list-mode: lax
          files: ["!$test", "${base-path}/maps/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps$]
          deny: *ours
        loader-code:
          list-mode: lax
          files: ["!$test", "${base-path}/loader/internal/code/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps]
          deny: *ours
        loader-parts:
          list-mode: lax
          files: ["!$test", "${base-path}/loader/internal/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps, ssctl/loader/internal/code, ssctl/loader/internal/store]
          deny: *ours
        lifecycle:
          list-mode: lax
          files: ["!$test", "${base-path}/loader/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps, ssctl/loader]
          deny: *ours
        features:
          list-mode: lax
          files: ["!$test", "${base-path}/config/**", "${base-path}/flows/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps, ssctl/loader]
          deny: *ours
        metrics:
          list-mode: lax
          files: ["!$test", "${base-path}/metrics/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps, ssctl/loader, ssctl/flows]
          deny: *ours
        lab:
          list-mode: lax
          files: ["!$test", "${base-path}/lab/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps, ssctl/loader, ssctl/lab]
          deny: *ours
        emulator:
          list-mode: lax
          files: ["!$test", "${base-path}/lab/emulator/**"]
          allow: [ssctl/internal/linux/namespaces]
          deny: *ours
        command:
          list-mode: lax
          files: ["!$test", "${base-path}/cmd/**"]
          allow: [ssctl/internal/linux, ssctl/internal/text, ssctl/internal/poll, ssctl/internal/version, ssctl/bpf, ssctl/maps, ssctl/loader, ssctl/config, ssctl/flows, ssctl/metrics, ssctl/lab, ssctl/cmd]
          deny: *ours
        no-floor-yet:
          list-mode: lax
          files: ["!$test", "$all", "!${base-path}/{bpf,cmd,config,flows,lab,loader,maps,metrics,test}/**", "!${base-path}/internal/{linux,testing,text}/**"]
          deny: *ours
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 25
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - {path: ^lab/internal/results/, linters: [depguard], text: ssctl/internal/testing/} # "make bench" stands beside the product, like the tests
      - {path: ^loader/, linters: [staticcheck], text: "SA1019.*the loader's means"} # deprecated for all but the loader

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [ssctl]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
