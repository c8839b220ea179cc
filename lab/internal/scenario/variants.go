package scenario

import (
	"slices"
	"strings"

	"ssctl/internal/text/invalid"
)

const mostVariants = 64

// Variant is a congestion control as the user names it, with one value for each parameter.
type Variant struct {
	Name        string
	Assignments []string
}

func (v Variant) String() string {
	return strings.Join(append([]string{v.Name}, v.Assignments...), ":")
}

// Variants reads texts such as "hystartpp:css_rounds=2/5:pacing=off", and makes a variant of each combination.
func Variants(specs []string) (all []Variant, err error) {
	for _, spec := range specs {
		variants, err := expandOne(spec, mostVariants-len(all))
		if err != nil {
			return nil, err
		}
		for _, v := range variants {
			if !slices.ContainsFunc(all, func(other Variant) bool { return other.String() == v.String() }) {
				all = append(all, v)
			}
		}
	}
	return all, nil
}

func expandOne(spec string, room int) ([]Variant, error) {
	parts := strings.Split(spec, ":")
	variants := []Variant{{Name: strings.TrimSpace(parts[0])}}
	if name := variants[0].Name; name == "" || strings.Contains(name, "=") {
		return nil, invalid.Errorf("%q does not start with a congestion control; write it like hystartpp:css_rounds=2/5:pacing=off", spec)
	}
	for _, part := range parts[1:] {
		key, list, found := strings.Cut(part, "=")
		if !found {
			return nil, invalid.Errorf("%q in %q is not of the form KEY=VALUE", part, spec)
		}
		var product []Variant
		for _, base := range variants {
			for text := range strings.SplitSeq(list, "/") {
				assignment := strings.TrimSpace(key) + "=" + strings.TrimSpace(text)
				product = append(product, Variant{base.Name, append(slices.Clone(base.Assignments), assignment)})
			}
		}
		if variants = product; len(variants) > room {
			break
		}
	}
	if len(variants) > room {
		return nil, invalid.Errorf("that makes more than the limit of %d congestion controls; choose fewer", mostVariants)
	}
	return variants, nil
}
