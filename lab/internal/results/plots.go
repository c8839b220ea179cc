package main

import (
	"cmp"

	"ssctl/lab"
	"ssctl/lab/internal/plot"
)

// showcases are paths on which an algorithm's idea can be seen. Any other is drawn on the leo path.
var showcases = map[string]string{
	"hystartpp":  "--path lte --buffer 10bdp --size 10MB",
	"search":     "--path lte --buffer 10bdp --size 10MB",
	"rapidstart": "--path clean --size 8MB",
	"classic":    "--path clean --size 8MB",
}

func drawPlots(s *sheet) error {
	for _, name := range s.named(algorithms()) {
		o, err := s.bench(experiment{ccs: ccs{cubic, name}, runs: 3, flags: cmp.Or(showcases[name], "--path leo")})
		if err != nil {
			return err
		}
		if err := s.savePicture(name, o.picture(o.Paths[0].Name, "cubic", name)); err != nil {
			return err
		}
		s.say("![The window and RTT of cubic and of %s](img/%[1]s.svg)", name)
	}
	return nil
}

func (o outcome) picture(name string, ccs ...string) *plot.Figure {
	path := o.path(name)
	var results []lab.Result
	for _, cc := range ccs {
		results = append(results, *o.of(name, cc))
	}
	return plot.Row("Emulated: "+path.Description, plot.Flows(path, results))
}
