package traffic

import "io"

// What a replay needs of an archive lies no deeper than log.entries[].response.content, and in short strings.
const (
	listDepth, objectDepth = 3, 6
	longestString          = 2000
)

// skimmer passes JSON on without the bodies, headers and stack traces that make up most of an archive.
// It shortens long strings, and empties deep lists and objects, so that no entry is too large to hold.
type skimmer struct {
	source        io.Reader
	depth, hidden int // hidden is the depth of what is being emptied

	inString, escaped, cut bool
	length, sinceEscape    int
	afterSpace             bool
}

func (s *skimmer) Read(p []byte) (kept int, err error) {
	for kept == 0 && err == nil && len(p) > 0 {
		var n int
		n, err = s.source.Read(p)
		for _, c := range p[:n] {
			if s.cut && !s.escaped && c != '"' && c != '\\' {
				continue
			}
			if s.keeps(c) {
				p[kept] = c
				kept++
			}
		}
	}
	return kept, err
}

func (s *skimmer) keeps(c byte) bool {
	if s.inString {
		return s.keepsInString(c) && s.hidden == 0
	}
	visible, again := s.hidden == 0, s.afterSpace
	s.afterSpace = c == ' ' || c == '\n' || c == '\r' || c == '\t'
	switch c {
	case '"':
		s.inString, s.cut, s.length = true, !visible, 0
	case '[', '{':
		if s.depth++; visible && (s.depth > objectDepth || c == '[' && s.depth > listDepth) {
			s.hidden = s.depth
		}
	case ']', '}':
		if s.hidden == s.depth {
			s.hidden, visible = 0, true
		}
		s.depth--
	}
	return visible && (!again || !s.afterSpace)
}

func (s *skimmer) keepsInString(c byte) bool {
	const longestEscape = len(`\u0000`)
	s.length, s.sinceEscape = s.length+1, s.sinceEscape+1
	switch {
	case s.escaped:
		s.escaped = false
	case c == '"':
		s.inString, s.cut = false, false
	case c == '\\':
		s.escaped, s.sinceEscape, s.cut = true, 0, s.cut || s.length > longestString
	case s.sinceEscape >= longestEscape:
		s.cut = s.cut || s.length > longestString
	}
	return !s.cut
}
