package mapping

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// MaxListBytes is room for some 450,000 UUIDs in one value.
const MaxListBytes = 16 << 20

// A Form says how a column's text is read. All but Plain can hold a list, which makes an edge for each element.
type Form uint8

// The forms.
const (
	Plain       Form = iota
	Array            // PostgreSQL's, as in {ana,"b c",NULL}
	PaddedArray      // the same, of char(n)
	Set              // MySQL's, as in read,write
	JSON             // an array, or one value
)

// elements flattens nested lists, and leaves out NULLs. With an error, it still returns all that it could read.
func (f Form) elements(value []byte) ([][]byte, error) {
	switch {
	case value == nil:
		return nil, nil
	case len(value) > MaxListBytes:
		return nil, fmt.Errorf("the value has more than %d bytes", MaxListBytes)
	case f == JSON:
		return jsonElements(value)
	case f == Set:
		return bytes.FieldsFunc(value, func(r rune) bool { return r == ',' }), nil
	}
	elements, err := arrayElements(value)
	if f == PaddedArray {
		for i, element := range elements {
			elements[i] = element[:len(bytes.TrimRight(element, " "))]
		}
	}
	return elements, err
}

var errNotArray = errors.New("the value is not an array")

// arrayElements reads an array as PostgreSQL writes it.
func arrayElements(text []byte) (elements [][]byte, err error) {
	if bytes.HasPrefix(text, []byte("[")) { // the bounds, as in [0:1]={a,b}
		_, text, _ = bytes.Cut(text, []byte("="))
	}
	if !bytes.HasPrefix(text, []byte("{")) || !bytes.HasSuffix(text, []byte("}")) {
		return nil, errNotArray
	}
	for len(text) > 0 {
		switch text[0] {
		case '{', '}', ',':
			text = text[1:]
		case '"':
			element, rest, closed := cutQuoted(text[1:])
			if !closed {
				return nil, errNotArray
			}
			elements, text = append(elements, element), rest
		default:
			end := bytes.IndexAny(text, ",}") // the text ends in one
			if string(text[:end]) != "NULL" {
				elements = append(elements, text[:end])
			}
			text = text[end:]
		}
	}
	return elements, nil
}

func cutQuoted(text []byte) (element, rest []byte, closed bool) {
	element = []byte{} // empty text is not NULL
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			return element, text[i+1:], true
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		element = append(element, text[i])
	}
	return nil, nil, false
}

func jsonElements(text []byte) (elements [][]byte, misfit error) {
	if !json.Valid(text) {
		return nil, errors.New("the value is not JSON")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var whole any
	if err := decoder.Decode(&whole); err != nil {
		return nil, err
	}
	var collect func(value any)
	collect = func(value any) {
		switch value := value.(type) {
		case nil:
		case []any:
			for _, element := range value {
				collect(element)
			}
		case map[string]any:
			misfit = errors.New("a JSON object cannot stand in an edge; pick a value from it with a query")
		default:
			elements = append(elements, fmt.Append([]byte{}, value))
		}
	}
	collect(whole)
	return elements, misfit
}

// listColumns returns the template's columns that are not Plain, each once.
func (t *template) listColumns(forms []Form) (columns []int) {
	for _, p := range t.patterns() {
		for _, piece := range p {
			if piece.text == "" && piece.column < len(forms) && forms[piece.column] != Plain && !slices.Contains(columns, piece.column) {
				columns = append(columns, piece.column)
			}
		}
	}
	return columns
}

// Two lists could be meant pair by pair, or each with each. A wrong guess would grant too much.
func (t *Table) errTwoLists(a, b int) error {
	return fmt.Errorf("%s and %s are both lists, and an edge can use only one; pair their elements in a query", t.Columns[a], t.Columns[b])
}

// CheckForms refuses an edge that uses two columns which always hold lists.
func (t *Table) CheckForms(forms []Form) error {
	for i := range t.templates {
		lists := slices.DeleteFunc(t.templates[i].listColumns(forms), func(column int) bool { return forms[column] == JSON })
		if len(lists) > 1 {
			return t.errTwoLists(lists[0], lists[1])
		}
	}
	return nil
}

// eachElement calls visit with a row for each element of the list among columns, which has that element in the list's place.
func (t *Table) eachElement(row Row, forms []Form, columns []int, visit func(Row)) (misfit error) {
	row = slices.Clone(row)
	var list [][]byte
	listColumn := -1
	for _, column := range columns {
		elements, err := forms[column].elements(row[column])
		if err != nil {
			misfit = fmt.Errorf("%s holds %.80q: %w", t.Columns[column], row[column], err)
		}
		switch {
		case len(elements) == 0:
			return misfit
		case len(elements) == 1:
			row[column] = elements[0]
		case listColumn >= 0:
			return t.errTwoLists(listColumn, column)
		default:
			list, listColumn = elements, column
		}
	}
	if listColumn < 0 {
		visit(row)
	}
	for _, element := range list {
		row[listColumn] = element
		visit(row)
	}
	return misfit
}
