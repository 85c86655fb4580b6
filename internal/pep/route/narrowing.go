package route

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// A Narrowing is a request that has been taken apart where narrow puts its ids.
type Narrowing struct {
	*Narrow
	// Asked are the ids that the client put there, each once.
	Asked []string
	// numbers has those of them that came as JSON numbers, and go on as such.
	numbers map[string]bool
	// ownText is the client's value under as.
	ownText string

	path       string   // of the target
	otherPairs []string // of the query
	body       strictjson.Valid
}

// A Rewrite is what the backend gets in place of the client's target or body. The other is empty.
type Rewrite struct {
	Target string
	Body   []byte
}

func (m *Match) readNarrowing(spec *Narrow) (*Narrowing, error) {
	n := &Narrowing{Narrow: spec}
	read := n.readBody
	if n.queryKey != "" {
		read = n.readQuery
	}
	given, err := read(m.request)
	if err != nil {
		return nil, err
	}
	if n.as != "" {
		return n, n.takeOwnText(given)
	}
	seen := map[string]bool{}
	for _, id := range given {
		if schema.CheckID(id) != nil || id == schema.Any {
			return nil, inbound.Refuse("%s holds a value that is not an id", n.place())
		}
		if !seen[id] {
			seen[id] = true
			n.Asked = append(n.Asked, id)
		}
	}
	return n, nil
}

func (n *Narrowing) place() string {
	if n.queryKey != "" {
		return "query key " + n.queryKey
	}
	return "body key " + strings.Join(n.bodyPath, ".")
}

func (n *Narrowing) readQuery(r *inbound.Request) (given []string, err error) {
	path, query, _ := strings.Cut(r.Target, "?")
	if err := r.CheckQuery(query); err != nil {
		return nil, err
	}
	n.path = path
	given, n.otherPairs, err = inbound.CutQueryKey(query, n.queryKey)
	return given, err
}

func (n *Narrowing) readBody(r *inbound.Request) (given []string, err error) {
	// Express leaves a body of any other type unread, and would search through everything.
	mediaType, _, err := r.BodyType()
	if err != nil || mediaType != "application/json" {
		return nil, inbound.Refuse("the body must be JSON in UTF-8, with the content type application/json")
	}
	data, err := r.WholeBody()
	if err != nil {
		return nil, err
	}
	body, valid := strictjson.Check(data)
	if !valid {
		return nil, inbound.Refuse("the body is not JSON")
	}
	n.body = body
	value, sure := body.Lookup(n.bodyPath)
	switch {
	case !sure:
		return nil, inbound.Refuse("%s is repeated, is there in another spelling, or lies in what is not an object", n.place())
	case value == strictjson.Span{}:
		return nil, nil
	case n.as == "" && body[value.Start] == '[':
		return n.readArray(value)
	case n.as != "" && body[value.Start] == '"':
		return n.readText(value)
	}
	return nil, inbound.Refuse("%s has the wrong type", n.place())
}

// readArray gives "" for an element that is neither text nor a number.
func (n *Narrowing) readArray(array strictjson.Span) (given []string, err error) {
	n.numbers = map[string]bool{}
	for element := range n.body.Elements(array) {
		if len(given) == highestMaxIDs {
			return nil, inbound.Refuse("%s has more than %d elements", n.place(), highestMaxIDs)
		}
		id := n.body.Text(element)
		given = append(given, id)
		n.numbers[id] = n.body[element.Start] != '"'
	}
	return given, nil
}

func (n *Narrowing) readText(value strictjson.Span) ([]string, error) {
	text := n.body.Text(value)
	if text == "" && value.End-value.Start > len(`""`) {
		return nil, inbound.Refuse("%s is not text in UTF-8", n.place())
	}
	return []string{text}, nil
}

func (n *Narrowing) takeOwnText(given []string) error {
	switch {
	case len(given) == 0:
		return nil
	case n.join == "":
		return inbound.Refuse("%s is for the sidecar to write", n.place())
	case len(given) > 1:
		return inbound.Refuse("%s is repeated", n.place())
	}
	n.ownText = strings.TrimSpace(given[0])
	return nil
}

// Write puts at least one id into the request. Its error is for the client, and names no id.
func (n *Narrowing) Write(ids []string) (Rewrite, error) {
	values := ids
	if n.as != "" {
		text, err := n.asText(ids)
		if err != nil {
			return Rewrite{}, err
		}
		values = []string{text}
	}
	if n.queryKey != "" {
		return n.writeQuery(values)
	}
	return Rewrite{Body: n.body.With(n.bodyPath, n.asJSON(values))}, nil
}

func (n *Narrowing) asText(ids []string) (string, error) {
	if slices.ContainsFunc(ids, func(id string) bool { return strings.ContainsFunc(id, isNotOfPlainID) }) {
		return "", errors.New("an id has a character other than letters, digits, _ and -, so it cannot be sent to the service")
	}
	text := strings.Replace(n.as, idsVariable, strings.Join(ids, n.separator), 1)
	if n.ownText != "" {
		text += n.join + n.ownText
	}
	return text, nil
}

// writeQuery puts the ids first. Express and PHP read only 1,000 pairs, and a client must not be able to push the ids past those.
func (n *Narrowing) writeQuery(values []string) (Rewrite, error) {
	pairs := make([]string, 0, len(values)+len(n.otherPairs))
	for _, value := range values {
		pairs = append(pairs, inbound.QueryPair(n.queryKey, value))
	}
	target := n.path + "?" + strings.Join(append(pairs, n.otherPairs...), "&")
	if len(target) > inbound.MaxTargetBytes {
		return Rewrite{}, fmt.Errorf("with the ids, the target would be longer than %d bytes", inbound.MaxTargetBytes)
	}
	return Rewrite{Target: target}, nil
}

func (n *Narrowing) asJSON(values []string) strictjson.Valid {
	if n.as != "" {
		return strictjson.Quote(values[0])
	}
	elements := make([]string, len(values))
	for i, id := range values {
		elements[i] = id
		if !n.numbers[id] {
			elements[i] = string(strictjson.Quote(id))
		}
	}
	return strictjson.Valid("[" + strings.Join(elements, ",") + "]")
}
