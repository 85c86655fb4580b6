package route

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const (
	// maxListed is more keys than any operation has.
	maxListed = 1000
	// anyWord opens a part again.
	anyWord = "any"
)

// An acceptance is what accept says about a route, with the top level's added.
type acceptance struct {
	// stated says that there is an accept at all, even one that closes nothing.
	stated      bool
	query, body requestPart

	// json has the keys that a JSON body may have.
	json jsonKeys
	// usesBody says that the route reads or lists keys of the body.
	usesBody bool
}

// A requestPart is the query, or the body.
type requestPart struct {
	closed bool
	listed map[string]bool
	// read has the keys of the query, or of a form, that the route reads.
	read []string
	// elsewhere has the names that the route reads in other places, and aliased this part's keys that may have such a name.
	elsewhere, aliased []string
}

// checkAccept reports the mistakes in one accept.
func checkAccept(field string, spec *settings.Accept, problems *problem.List) {
	if spec == nil {
		return
	}
	check := func(field string, keys *yamlfile.Words, isPath bool) {
		if keys == nil {
			return
		}
		if len(keys.List) > maxListed {
			problems.Addf(field, "accept lists at most %d keys", maxListed)
		}
		for i, key := range keys.List {
			if key == "" || isPath && slices.Contains(strings.Split(key, "."), "") {
				problems.Addf(fmt.Sprintf("%s[%d]", field, i), "%q is not a key, nor keys with dots between", key)
			}
		}
	}
	check(field+".query", spec.Query, false)
	check(field+".body", spec.Body, true)
}

// newAcceptance takes each accept that applies, the top level's first. The route's reads are added later.
func newAcceptance(traits *protocol.Traits, specs ...*settings.Accept) acceptance {
	var a acceptance
	for _, spec := range specs {
		if spec != nil {
			a.stated = true
			a.query.list(spec.Query)
			a.body.list(spec.Body)
		}
	}
	for _, key := range slices.AppendSeq(slices.Clone(traits.OwnKeys), maps.Keys(a.body.listed)) {
		a.json.listed = a.json.listed.add(strings.Split(key, "."))
	}
	for _, key := range traits.OwnObjects {
		reach(&a.json.read, strings.Split(key, "."))
	}
	return a
}

func (p *requestPart) list(keys *yamlfile.Words) {
	switch {
	case keys == nil:
	case keys.Are(anyWord):
		*p = requestPart{}
	default:
		if !p.closed {
			*p = requestPart{closed: true, listed: map[string]bool{}}
		}
		for _, key := range keys.List {
			p.listed[key] = true
		}
	}
}

// addReads accepts what the route reads.
func (a *acceptance) addReads(all reads, aliases []*aliasSet) {
	a.usesBody = len(a.body.listed) > 0 || all.anyFrom(fromBody, fromForm)
	for _, r := range all {
		switch r.source {
		case fromQuery:
			a.query.read = append(a.query.read, r.key)
			a.body.elsewhere = append(a.body.elsewhere, r.key)
		case fromForm:
			a.body.read = append(a.body.read, r.key)
			a.query.elsewhere = append(a.query.elsewhere, r.key)
		case fromBody:
			a.query.elsewhere = append(a.query.elsewhere, r.key)
		case fromSegment, fromRest, fromHeader:
			a.query.elsewhere = append(a.query.elsewhere, r.key)
			a.body.elsewhere = append(a.body.elsewhere, r.key)
		}
		a.json.addRead(r)
	}
	for _, set := range aliases {
		for _, member := range set.members {
			switch member.source {
			case fromQuery:
				a.query.aliased = append(a.query.aliased, member.key)
			case fromForm:
				a.body.aliased = append(a.body.aliased, member.key)
			case fromBody:
				a.body.aliased = append(a.body.aliased, member.path[0])
			}
		}
	}
	for _, names := range []*[]string{&a.query.read, &a.body.read, &a.query.elsewhere, &a.body.elsewhere} {
		*names = sortedSet(*names)
	}
}

// checkAccepted refuses whatever a closed part of the request has that the route does not account for.
func (vs *values) checkAccepted(a *acceptance) error {
	if !a.stated {
		return nil
	}
	r := vs.request
	if a.query.closed {
		query, err := r.Query(vs.target)
		if err == nil {
			err = a.query.checkPairs(query)
		}
		if err != nil {
			return err
		}
	}
	rarelyHasBody := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodDelete
	switch {
	case a.body.closed && rarelyHasBody && r.HintsAtBody():
		return inbound.Refuse("the request has a Content-Type, and the proxy does not say whether it has a body")
	case rarelyHasBody && !a.usesBody && r.ShowsBody():
		return inbound.Refuse("this route takes no body with a %s", r.Method)
	case rarelyHasBody && !a.usesBody:
		return nil
	case a.body.closed && r.MayHaveBody():
		return vs.checkBody(a)
	}
	return nil
}

func (vs *values) checkBody(a *acceptance) error {
	if vs.protocol.Traits().Name != "" {
		return vs.checkJSON(a)
	}
	mediaType, _, err := vs.request.BodyType()
	switch {
	case err != nil:
		return err
	case mediaType == inbound.FormType:
		form, err := vs.readForm()
		if err != nil {
			return err
		}
		return a.body.checkPairs(form)
	case mediaType == "" || !inbound.IsJSON(mediaType): // Rack reads a body of no type as a form, even one that is JSON too
		return inbound.Refuse("the body must be JSON or a URL-encoded form, and its content type must say so")
	}
	return vs.checkJSON(a)
}

func (vs *values) checkJSON(a *acceptance) error {
	if err := vs.readJSON(); err != nil || vs.body == nil {
		return err
	}
	return a.json.check(vs.body, &a.body)
}

func (p *requestPart) checkPairs(pairs inbound.Pairs) error {
	return pairs.Each(func(key, _ string) error {
		if err := p.checkNotElsewhere(pairs.Kind, key); err != nil || slices.Contains(p.read, key) {
			return err
		}
		stem, nested := inbound.Stem(key)
		for _, read := range p.read {
			readStem, _ := inbound.Stem(read)
			sharesStem := inbound.Alike(stem, readStem)
			// user[name] is another key than user[id], but only if it is listed as it stands.
			if inbound.Alike(key, read) || inbound.Alike(stem, read) || sharesStem && (stem == key || !p.listed[key]) {
				return inbound.TwinOf(pairs.Kind, key, read)
			}
		}
		if p.listed[key] || nested && p.listed[stem] {
			return nil
		}
		return notAccepted(pairs.Kind, key)
	})
}

// checkNotElsewhere is for services that merge the path, the query and the body into one set of parameters.
func (p *requestPart) checkNotElsewhere(part, key string) error {
	stem, _ := inbound.Stem(key)
	for _, name := range p.elsewhere {
		nameStem, _ := inbound.Stem(name)
		if (inbound.Alike(key, name) || inbound.Alike(stem, nameStem)) && !slices.Contains(p.aliased, key) {
			return inbound.Refuse("the %s has the key %.*q, and this route reads %s from another place", part, inbound.MaxQuoted, key, name)
		}
	}
	return nil
}

func notAccepted(part, key string) error {
	return inbound.Refuse("the %s has the key %.*q, which this route does not accept", part, inbound.MaxQuoted, key)
}
