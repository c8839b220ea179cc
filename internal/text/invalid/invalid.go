// Package invalid marks errors that the user's input caused, as opposed to failures of the system.
package invalid

import (
	"fmt"
	"io/fs"
)

type inputError struct{ error }

func (e inputError) Unwrap() []error { return []error{e.error, fs.ErrInvalid} }

// Errorf is [fmt.Errorf] for bad input. The result matches [fs.ErrInvalid], so that programs which
// embed ssctl can tell it apart too.
func Errorf(format string, args ...any) error {
	return inputError{fmt.Errorf(format, args...)}
}
