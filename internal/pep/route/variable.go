package route

import (
	"fmt"
	"slices"
	"strings"
)

// A variable names one value of a request or of its answer. Templates, where, select, each, aliases and if_given all compile to it.
type variable struct {
	name    string // as written
	source  source
	key     string // what follows the source's prefix, or the name in the pattern
	segment int
	part    part         // the pattern's, at segment
	path    []string     // of keys, in JSON
	group   *restriction // whose group has the number segment
	aliases *aliasSet    // nil if the value has only one place

	// noTwins refuses a key that differs from this one only in case or punctuation. It is for a variable
	// that may be absent, since the service might find the value under that other spelling.
	noTwins bool
	// asSent is for if_given. It leaves out a default that the service can tell from a value.
	asSent bool
}

type source uint8

const (
	fromSegment source = iota
	fromRest
	fromMethod
	fromQuery
	fromHeader
	fromClaim
	fromBody
	fromForm
	fromContext
	fromClientAddress
	fromGroup
	fromSubject
	fromObject
	fromResponseBody
	fromResponseHeader
	fromItem
)

// wholeNames are the variables that take no key.
var wholeNames = map[string]source{"method": fromMethod, "client.address": fromClientAddress}

// prefixes are those of the variables that take a key.
var prefixes = map[string]source{
	"query": fromQuery, "header": fromHeader, "claim": fromClaim, "body": fromBody, "form": fromForm, "context": fromContext,
}

const subjectWord, objectWord, itemWord = "subject", "object", "item"

// A stage is when a variable gets its value. The zero stage is the request.
type stage uint8

const (
	atPermit stage = 1 << iota // {subject} and {object}
	atAnswer                   // {response.*}
	atItem                     // {item.*}
)

func (v variable) stage() stage {
	switch v.source {
	case fromSubject, fromObject:
		return atPermit
	case fromResponseBody, fromResponseHeader:
		return atAnswer
	case fromItem:
		return atItem
	case fromGroup:
		return v.group.stage()
	}
	return 0
}

// isLate reports whether a value comes from the backend, or from an element of a list.
func (v variable) isLate() bool { return v.stage() > atPermit }

func (v variable) isFrom(sources ...source) bool { return slices.Contains(sources, v.source) }

// A place is where a variable's value stands, whatever a route calls it.
type place struct {
	source  source
	key     string
	segment int
}

func (v variable) place() place {
	if v.isFrom(fromSegment, fromRest) {
		return place{source: v.source, segment: v.segment}
	}
	return place{source: v.source, key: v.key}
}

// isAt reports whether a place is the variable's own, or that of one of its aliases.
func (v variable) isAt(p place) bool { return v.place() == p || v.aliases != nil && v.aliases.has(p) }

// parseVariable knows the variables of the request.
func parseVariable(name string, p pattern) (variable, error) {
	bare := strings.TrimSuffix(name, "...")
	if i := slices.IndexFunc(p.parts, func(candidate part) bool { return bare != "" && candidate.name == bare }); i >= 0 {
		if p.parts[i].rest {
			return variable{name: name, source: fromRest, key: bare, segment: i}, nil
		}
		return variable{name: name, source: fromSegment, key: bare, segment: i, part: p.parts[i]}, nil
	}
	if from, known := wholeNames[name]; known {
		return variable{name: name, source: from}, nil
	}
	prefix, key, _ := strings.Cut(name, ".")
	from, known := prefixes[prefix]
	if !known || key == "" {
		return variable{}, fmt.Errorf("{%s} is not a wildcard of this route's pattern, "+
			"nor method, query.x, header.x, claim.x, body.x, form.x, context.x or client.address", name)
	}
	v := variable{name: name, source: from, key: key}
	switch from {
	case fromHeader:
		v.key = strings.ToLower(key)
	case fromBody:
		v.path = strings.Split(key, ".")
	}
	return v, nil
}

// parseLaterVariable knows those of the later stages.
func parseLaterVariable(name string) (variable, bool) {
	v, parts := variable{name: name}, strings.Split(name, ".")
	switch {
	case slices.Contains(parts, ""):
		return v, false
	case name == subjectWord:
		v.source = fromSubject
	case name == objectWord:
		v.source = fromObject
	case parts[0] == itemWord:
		v.source, v.path = fromItem, parts[1:]
		v.key = strings.Join(v.path, ".")
	case strings.HasPrefix(name+".", "response.body."):
		v.source, v.path = fromResponseBody, parts[2:]
		v.key = strings.Join(v.path, ".")
	case strings.HasPrefix(name, "response.header."):
		v.source, v.key = fromResponseHeader, strings.ToLower(strings.Join(parts[2:], "."))
	default:
		return v, false
	}
	return v, true
}
