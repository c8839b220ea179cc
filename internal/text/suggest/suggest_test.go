package suggest

import "testing"

func TestHint(t *testing.T) {
	names := []string{"hystart", "hystartpp", "search", "rapidstart", "glide"}
	for word, want := range map[string]string{
		"hystart++":   `did you mean "hystartpp"?`,
		"Rapid-Start": `did you mean "rapidstart"?`,
		"gilde":       `did you mean "glide"?`,
		"serch":       `did you mean "search"?`,
		"guile":       "choose from hystart, hystartpp, search, rapidstart, glide",
		"vegas":       "choose from hystart, hystartpp, search, rapidstart, glide",
		"":            "choose from hystart, hystartpp, search, rapidstart, glide",
	} {
		if got := Hint(word, names); got != want {
			t.Errorf("Hint(%q) = %q, want %q", word, got, want)
		}
	}
}
