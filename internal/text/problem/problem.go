// Package problem describes faults in what users write, with the place of each.
//
// Code that checks a decoded value knows only its Field; the code that read the
// file turns that into a File, Line and Column.
package problem

import (
	"errors"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/text/warning"
)

// A Problem is one error or warning.
type Problem struct {
	// Field is the path to the value from the top of the configuration, such as
	// "policy.principals[2].match[0].path" or "model.labels.member[1]".
	Field string
	// Offset is the 1-based character within that value, or 0 for all of it.
	Offset int

	File         string
	Line, Column int

	Message string
	// Name is that of a warning's kind. An error has none.
	Name string
	// Related is a second field that a warning is about. An ignore there accepts it too.
	Related string
	// Aside marks a warning that travels in a list of errors.
	Aside bool
	// Mild marks a warning that does not fail validate --strict, as configurations that passed it before must go on passing.
	Mild bool
}

// Error puts a warning's name last, where it is out of the way of a script that reads the place and the message.
func (p Problem) Error() string {
	if p.Name == "" {
		return p.placed()
	}
	return p.placed() + " [" + p.Name + "]"
}

func (p Problem) placed() string {
	switch {
	case p.Column > 0:
		return fmt.Sprintf("%s:%d:%d: %s", p.File, p.Line, p.Column, p.Message)
	case p.Line > 0:
		return fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Message)
	case p.File != "":
		return p.File + ": " + p.Message
	case p.Offset > 0:
		return fmt.Sprintf("%s, column %d: %s", p.Field, p.Offset, p.Message)
	case p.Field != "":
		return p.Field + ": " + p.Message
	}
	return p.Message
}

// A List is every problem found in one pass, so that users can mend them together.
type List []Problem

func (l List) Error() string {
	lines := make([]string, len(l))
	for i, p := range l {
		lines[i] = p.Error()
		if p.Aside {
			lines[i] = "warning: " + lines[i]
		}
	}
	return strings.Join(lines, "\n")
}

// Addf appends an error about the value at field.
func (l *List) Addf(field, format string, args ...any) {
	*l = append(*l, Problem{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Warn appends p as a warning of some kind.
func (l *List) Warn(kind *warning.Kind, p Problem) {
	p.Name, p.Mild = kind.Name, p.Mild || kind.Mild
	*l = append(*l, p)
}

// Warnf appends a warning about the value at field.
func (l *List) Warnf(kind *warning.Kind, field, format string, args ...any) {
	l.Warn(kind, Problem{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Add appends the problems in err, if any. Those with no place yet get field.
func (l *List) Add(field string, err error) {
	for _, p := range From(err) {
		if p.Field == "" && p.File == "" {
			p.Field = field
		}
		*l = append(*l, p)
	}
}

// Err returns the list as an error, or nil if it is empty.
func (l List) Err() error {
	if len(l) == 0 {
		return nil
	}
	return l
}

// From returns the problems that err holds; any other error becomes one problem.
func From(err error) List {
	if err == nil {
		return nil
	}
	if list, ok := errors.AsType[List](err); ok {
		return list
	}
	if p, ok := errors.AsType[Problem](err); ok {
		return List{p}
	}
	return List{{Message: err.Error()}}
}

// IsSerious reports whether a warning fails validate --strict.
func IsSerious(err error) bool {
	p, _ := errors.AsType[Problem](err)
	return !p.Mild
}

// Errors returns the problems one by one, for callers that cannot name this package.
func (l List) Errors() []error {
	errs := make([]error, len(l))
	for i, p := range l {
		errs[i] = p
	}
	return errs
}
