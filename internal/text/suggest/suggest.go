// Package suggest finds the word that a user probably meant.
package suggest

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// "++" is how the HyStart++ specification spells what a congestion control's name spells "pp".
var spelling = strings.NewReplacer("+", "p", "-", "", "_", "", " ", "")

func fold(word string) string { return spelling.Replace(strings.ToLower(word)) }

func letters(word string) string { return string(slices.Sorted(slices.Values([]rune(word)))) }

// Nearest returns the candidate closest to word, or false if none is close.
func Nearest(word string, candidates []string) (string, bool) {
	folded := fold(word)
	best, bestDistance := "", max(utf8.RuneCountInString(folded)/3, 1)+1
	for _, candidate := range candidates {
		known := fold(candidate)
		// Two swapped letters count as two edits, and are as likely as one.
		distance := levenshtein.ComputeDistance(folded, known)
		if distance == 2 && len(folded) > 3 && letters(folded) == letters(known) {
			distance = 1
		}
		if distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	return best, best != ""
}

// Hint ends an error message: it offers the nearest candidate, or else all of them.
func Hint(word string, candidates []string) string {
	if nearest, ok := Nearest(word, candidates); ok {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "choose from " + strings.Join(candidates, ", ")
}
