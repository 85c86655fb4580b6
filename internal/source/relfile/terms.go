package relfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/internal/text/warning"
)

var (
	termNames = [3]string{"expires", "condition", "params"}
	// expiryLike finds the names that other systems give to the column expires.
	expiryLike = regexp.MustCompile(`(?i)^(expir.*|(valid.?)?(until|till|thru|through)|valid.?to|ends?(.?(at|on|date|time))?|not.?after)$`)
)

// A Row is a relationship as a file gives it.
type Row struct {
	store.Edge
	// These mark the keys that a list sets to null. In a write, that clears them.
	NullExpires, NullCondition, NullParams bool
}

// findTerms returns the columns of expires, condition and params; -1 for one that is not to be read.
func (r *reader) findTerms(line int, header []string) (columns [3]int) {
	for i, name := range termNames {
		columns[i] = slices.IndexFunc(header, func(cell string) bool { return strings.EqualFold(cell, name) })
	}
	if !r.conditions {
		columns[1], columns[2] = -1, -1
	}
	for _, cell := range header {
		for i, name := range termNames {
			near := problem.Nearest(strings.ToLower(cell), []string{name}) != "" || i == 0 && expiryLike.MatchString(cell)
			if near && columns[i] < 0 && (i == 0 || r.conditions) {
				r.warnings.Warn(warning.UnreadColumn, problem.Problem{File: r.path, Line: line,
					Message: fmt.Sprintf("the column %.80q is not read, so it limits no relationship; to make it count, name it %s", cell, name)})
			}
		}
	}
	return columns
}

func termsOf(cells []string, columns [3]int) (terms store.Terms, err error) {
	var text [3]string
	for i, column := range columns {
		if column >= 0 && column < len(cells) && cells[column] != "NULL" && cells[column] != `\N` {
			text[i] = cells[column]
		}
	}
	terms.Condition = text[1]
	if text[0] != "" {
		terms.Expires, err = instant.Expiry(text[0])
	}
	if text[2] == "" || err != nil {
		return terms, err
	}
	value, err := strictjson.Whole([]byte(text[2]))
	if err != nil {
		return terms, errors.New(strings.Replace(err.Error(), "the body", "the cell under params", 1))
	}
	terms.Params, err = encodeParams(value)
	return terms, err
}

func encodeParams(value any) (string, error) {
	params, isObject := value.(map[string]any)
	if !isObject && value != nil {
		return "", errors.New(`params must map names to values, as in {"limit": 3}`)
	}
	return condition.EncodeParams(params)
}
