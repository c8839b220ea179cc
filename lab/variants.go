package lab

import (
	"slices"
	"strings"

	"ssctl/internal/text/invalid"
)

const mostContenders = 64

// variant is a congestion control as the user names it, with one value for each parameter.
type variant struct {
	name        string
	assignments []string
}

func (v variant) String() string {
	return strings.Join(append([]string{v.name}, v.assignments...), ":")
}

// expand reads names such as "hystartpp:css_rounds=2/5:pacing=off", and makes a variant of each combination.
func expand(specs []string) (all []variant, err error) {
	for _, spec := range specs {
		variants, err := expandOne(spec, mostContenders-len(all))
		if err != nil {
			return nil, err
		}
		for _, v := range variants {
			if !slices.ContainsFunc(all, func(other variant) bool { return other.String() == v.String() }) {
				all = append(all, v)
			}
		}
	}
	return all, nil
}

func expandOne(spec string, room int) ([]variant, error) {
	parts := strings.Split(spec, ":")
	variants := []variant{{name: strings.TrimSpace(parts[0])}}
	if name := variants[0].name; name == "" || strings.Contains(name, "=") {
		return nil, invalid.Errorf("%q does not start with a congestion control; write it like hystartpp:css_rounds=2/5:pacing=off", spec)
	}
	for _, part := range parts[1:] {
		key, list, found := strings.Cut(part, "=")
		if !found {
			return nil, invalid.Errorf("%q in %q is not of the form KEY=VALUE", part, spec)
		}
		var product []variant
		for _, base := range variants {
			for text := range strings.SplitSeq(list, "/") {
				assignment := strings.TrimSpace(key) + "=" + strings.TrimSpace(text)
				product = append(product, variant{base.name, append(slices.Clone(base.assignments), assignment)})
			}
		}
		if variants = product; len(variants) > room {
			break
		}
	}
	if len(variants) > room {
		return nil, invalid.Errorf("that makes more than the limit of %d congestion controls; choose fewer", mostContenders)
	}
	return variants, nil
}
