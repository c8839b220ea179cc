package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func checkLink(from manualPage, link string, pages []manualPage) error {
	target, err := url.Parse(link)
	if err != nil || target.IsAbs() {
		return err
	}
	file := from.path
	if target.Path != "" {
		file = path.Join(path.Dir(from.path), target.Path)
	}
	if _, err := fs.Stat(checkout, file); err != nil || target.Fragment == "" {
		return err
	}
	if !slices.ContainsFunc(pages, func(p manualPage) bool { return p.path == file && slices.Contains(p.anchors, target.Fragment) }) {
		return fmt.Errorf("%s has no such heading", file)
	}
	return nil
}

var placeholder = regexp.MustCompile(`(^|[=/])[A-Z][A-Z_]*($|[=/:.])|\.\.\.|…|^\[|\]$`)

// isPattern tells a synopsis from a line that can be typed as it stands.
func (c manualCommand) isPattern() bool { return slices.ContainsFunc(c.args, placeholder.MatchString) }

const confDir = "/etc/ssctl/conf.d"

var unprivileged = []string{"completion", "doctor", "help", "list", "man", "version", "--version"}

// parse takes a command line as far as it goes before the command starts.
func (c manualCommand) parse() error {
	root := rootCommand(&env{})
	var words []string
	for _, word := range c.args {
		if c.isPattern() {
			word = strings.Trim(word, "[].")
		}
		words = append(words, word)
	}
	cmd, rest, err := root.Find(words)
	if err != nil {
		return err
	}
	cmd.InitDefaultHelpFlag()
	flags := cmd.Flags()
	flags.AddFlagSet(cmd.InheritedFlags())
	err = flags.ParseAll(rest, func(flag *pflag.Flag, value string) error {
		if placeholder.MatchString(value) {
			return nil
		}
		return flags.Set(flag.Name, value)
	})
	_, lacksValue := errors.AsType[*pflag.ValueRequiredError](err)
	switch {
	case err != nil && (!lacksValue || !c.inline):
		return err
	case cmd.HasSubCommands() && !placeholder.MatchString(flags.Arg(0)):
		return cmd.ValidateArgs(flags.Args())
	case c.inline || c.isPattern() || flags.Changed("help"):
		return nil
	case slices.Contains(c.args, "/etc/ssctl/config.yaml") && !slices.Contains(c.args, confDir):
		return errors.New("this removes what conf.d has loaded")
	case c.example && !c.sudo && !slices.Contains(unprivileged, c.args[0]):
		return errors.New("this fails without sudo")
	}
	return errors.Join(cmd.ValidateArgs(flags.Args()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
}

func faultsOf(page manualPage, pages []manualPage) (faults []error) {
	for _, link := range page.links {
		if err := checkLink(page, link, pages); err != nil {
			faults = append(faults, fmt.Errorf("%s: link to %s: %w", page.path, link, err))
		}
	}
	for _, command := range page.commands {
		if err := command.parse(); err != nil {
			faults = append(faults, fmt.Errorf("%s: %v: %w", page.path, command, err))
		}
	}
	return faults
}

func TestTheManualsLinksResolveAndItsCommandsParse(t *testing.T) {
	pages := readManual(t)
	for _, page := range pages {
		for _, fault := range faultsOf(page, pages) {
			t.Error(fault)
		}
	}
}

func TestTheHelpsExamplesHaveSudoWhereTheyNeedIt(t *testing.T) {
	var page manualPage
	for _, cmd := range documented(rootCommand(&env{})) {
		page.addCommands(cmd.Example, manualCommand{example: true})
	}
	for _, command := range page.commands {
		readsOthers := command.args[0] == "compare" && strings.Contains(command.String(), "://")
		if err := command.parse(); err != nil && !readsOthers {
			t.Errorf("%v: %v", command, err)
		}
	}
}

func TestMistakesInTheManualAreNoticed(t *testing.T) {
	for source, want := range map[string]int{
		"# A `b`!\n[x](#a-b) [y](../go.mod) `ssctl get` `ssctl status -o` `ssctl COMMAND --help`": 0,
		"```\nssctl load ALGORITHM... [--as NAME]\n```":                                           0,
		"```\n$ ssctl version\nssctl 1.0\n```":                                                    0,

		"[x](nowhere.md) ![y](nowhere.svg) [z](testing.md#nowhere)":   3,
		"| a |\n|-|\n| `ssctl lode` `sudo ssctl\nload` |":             1,
		"Run `sudo ssctl\nstatus --bogus`.":                           1,
		"```sh\ntrue && bin/ssctl status \\\n -o yaml | cat # x\n```": 1,
		"```sh\nssctl get hystartpp\n```":                             1,
		"```console\n$ sudo ssctl get\n```":                           1,
		"```text\nssctl load ALGORITHM [--bogus NAME]\n```":           1,
	} {
		page := parsePage("docs/testing.md", []byte(source))
		if faults := faultsOf(page, []manualPage{page}); len(faults) != want {
			t.Errorf("%q: got %v, want %d", source, faults, want)
		}
	}
}
