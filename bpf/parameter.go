package bpf

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/internal/text/units"
)

// Kind says how a parameter is written and stored.
type Kind string

// The kinds of parameter.
const (
	Count    Kind = "count"    // a whole number
	Duration Kind = "duration" // stored in microseconds
	Ratio    Kind = "ratio"    // stored in thousandths
	Switch   Kind = "switch"   // off is 0, on is 1
	Choice   Kind = "choice"   // stored as an index into Choices
)

// Stored units.
const (
	millisecond = 1000
	second      = 1000 * millisecond
	one         = 1000
	off, on     = 0, 1
)

// Parameter is the one definition of a tunable constant. The C struct, the command line, the
// metrics and the reference page are all derived from it.
type Parameter struct {
	Key  string
	Help string
	Kind Kind
	// Default, Min and Max are stored values. Switches and choices have no Min or Max.
	Default, Min, Max uint32
	// Choices lists the words of a Choice.
	Choices []string
	// Zero, if set, is a word such as "unlimited" that is legal besides the range and stored as 0.
	Zero string
}

// Words returns the values that are words, not numbers, each at the index that stores it.
func (p Parameter) Words() []string {
	switch {
	case p.Kind == Switch:
		return []string{"off", "on"}
	case p.Zero != "":
		return []string{p.Zero}
	default:
		return p.Choices
	}
}

func (p Parameter) numeric() bool { return p.Kind != Switch && p.Kind != Choice }

func (p Parameter) allows(value uint32) bool {
	return int64(value) < int64(len(p.Words())) || p.numeric() && value >= p.Min && value <= p.Max
}

var switchSynonyms = map[string]string{
	"true": "on", "yes": "on", "1": "on", "false": "off", "no": "off", "0": "off",
}

// Parse turns a value as users write it, such as "4ms", "3.5" or "on", into the stored value.
func (p Parameter) Parse(text string) (uint32, error) {
	text = strings.TrimSpace(text)
	word := strings.ToLower(text)
	if synonym, ok := switchSynonyms[word]; ok && p.Kind == Switch {
		word = synonym
	}
	if index := slices.Index(p.Words(), word); index >= 0 {
		return uint32(index), nil
	}
	if !p.numeric() {
		return 0, invalid.Errorf("%s cannot be %q; %s", p.Key, text, suggest.Hint(text, p.Words()))
	}
	stored, err := p.parseNumber(text)
	if err != nil {
		return 0, err
	}
	whole := math.Round(stored)
	if stored < 0 || whole > math.MaxUint32 || !p.allows(uint32(whole)) {
		return 0, p.rangeError(text)
	}
	if math.Abs(stored-whole) > 1e-6 {
		return 0, invalid.Errorf("%s=%s is too fine; use steps of %s", p.Key, text, p.formatNumber(1))
	}
	return uint32(whole), nil
}

// parseNumber returns text in stored units, before rounding.
func (p Parameter) parseNumber(text string) (float64, error) {
	if p.Kind == Duration {
		duration, err := units.ParseDuration(text)
		if err != nil {
			return 0, invalid.Errorf("%s: %w", p.Key, err)
		}
		return float64(duration) / float64(time.Microsecond), nil
	}
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || strings.Trim(text, "+-.0123456789") != "" {
		return 0, invalid.Errorf("%s takes a plain number (%s), not %q", p.Key, p.Range(), text)
	}
	if p.Kind == Ratio {
		number *= one
	}
	return number, nil
}

func (p Parameter) rangeError(text string) error {
	return invalid.Errorf("%s=%s is out of range; use %s", p.Key, text, p.Range())
}

// Format writes a stored value so that [Parameter.Parse] reads it back exactly.
func (p Parameter) Format(value uint32) string {
	if words := p.Words(); int64(value) < int64(len(words)) {
		return words[value]
	}
	return p.formatNumber(value)
}

func (p Parameter) formatNumber(value uint32) string {
	if p.Kind == Duration {
		return units.FormatExactDuration(time.Duration(value) * time.Microsecond)
	}
	return strconv.FormatFloat(p.Number(value), 'f', -1, 64)
}

// Number returns a stored value in base units: seconds for a duration, the index for a word.
func (p Parameter) Number(value uint32) float64 {
	switch p.Kind {
	case Duration:
		return float64(value) / second
	case Ratio:
		return float64(value) / one
	default:
		return float64(value)
	}
}

// Range describes the legal values, such as "2 to 16" or "off or on".
func (p Parameter) Range() string {
	choices := slices.Clone(p.Words())
	if p.numeric() {
		choices = append(choices, fmt.Sprintf("%s to %s", p.formatNumber(p.Min), p.formatNumber(p.Max)))
	}
	last := len(choices) - 1
	if last == 0 {
		return choices[0]
	}
	return strings.Join(choices[:last], ", ") + " or " + choices[last]
}
