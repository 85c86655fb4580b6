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

// A Narrowing is a request that waits for its ids.
type Narrowing struct {
	*Narrow
	// Asked are the ids that the client gave, each once.
	Asked []string
	// kinds says which of them came as JSON numbers, and go on as such.
	kinds map[string]kind
	// ownText is the client's value under as.
	ownText string

	target string
	body   strictjson.Valid
}

// A Rewrite is what the backend gets in place of the client's target or body. The other is empty.
type Rewrite struct {
	Target string
	Body   []byte
}

func (vs *values) readNarrowing(spec *Narrow) (*Narrowing, error) {
	if spec.into.source == fromBody {
		if err := vs.requirePlainJSON(); err != nil {
			return nil, err
		}
	}
	n := &Narrowing{Narrow: spec, target: vs.request.Target, body: vs.body}
	if spec.as != "" {
		return n, n.readOwnText(vs)
	}
	return n, n.readAsked(vs)
}

// requirePlainJSON takes only one content type. Express leaves a body of any other unread, and would search through everything.
func (vs *values) requirePlainJSON() error {
	if err := vs.readJSON(); err != nil {
		return err
	}
	if mediaType, _, _ := vs.request.BodyType(); mediaType != "application/json" || vs.body == nil {
		return inbound.Refuse("the request needs a JSON body, with the content type application/json")
	}
	return nil
}

func (n *Narrowing) readAsked(vs *values) error {
	n.kinds = map[string]kind{}
	return vs.forEach(&repeat{list: &n.into, ifGiven: &anyElement}, func() error {
		id, err := vs.fromItem(&anyElement)
		if err != nil || !id.canBeID() || schema.CheckID(id.text) != nil || id.text == schema.Any {
			return inbound.Refuse("%s holds a value that is not an id", n.into.name)
		}
		if n.kinds[id.text] == isAbsent {
			n.kinds[id.text] = id.kind
			n.Asked = append(n.Asked, id.text)
		}
		return nil
	})
}

func (n *Narrowing) readOwnText(vs *values) error {
	own, err := vs.lookUp(&n.into)
	switch {
	case err != nil || !own.isGiven():
		return err
	case n.join == "":
		return inbound.Refuse("%s is for the sidecar to write", n.into.name)
	case own.kind != isText:
		return inbound.Refuse("%s must be text", n.into.name)
	}
	n.ownText = strings.TrimSpace(own.text)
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
	if n.into.source == fromQuery {
		return n.writeQuery(values)
	}
	return Rewrite{Body: n.body.With(n.into.path, n.asJSON(values))}, nil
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

func (n *Narrowing) writeQuery(values []string) (Rewrite, error) {
	target := inbound.WithQueryKey(n.target, n.into.key, values)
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
		if n.kinds[id] != isNumber {
			elements[i] = string(strictjson.Quote(id))
		}
	}
	return strictjson.Valid("[" + strings.Join(elements, ",") + "]")
}
