package pep

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	metadataPath = "/.well-known/oauth-protected-resource"
	// maxChallengeBytes keeps a 401, with the headers under denials, within the 4 KiB that nginx reads by default.
	maxChallengeBytes = 1 << 10
)

// resourceMetadata is RFC 9728's document, from which an OAuth client learns where to get a token. The zero value is for none.
type resourceMetadata struct {
	path, document string
	// parameters are those of WWW-Authenticate that lead to the document.
	parameters string
}

// AddMetadata checks the section resource_metadata, and has each 401 name the document.
func (d *Denials) AddMetadata(file *settings.File, problems *problem.List) {
	if file.ResourceMetadata == nil {
		return
	}
	d.metadata = compileMetadata(file.ResourceMetadata, file.Issuers(), problems)
	for field, ofRoute := range d.ofRoutes {
		ofRoute.metadata = d.metadata
		d.ofRoutes[field] = ofRoute
	}
}

func compileMetadata(spec *settings.ResourceMetadata, issuers []string, problems *problem.List) resourceMetadata {
	resource, isURL := settings.ParseHTTPURL(spec.Resource)
	if !isURL || resource.User != nil || !isQuotable(spec.Resource) || strings.ContainsAny(spec.Resource, "?#") {
		problems.Addf("resource_metadata.resource", "resource must be an http or https URL in ASCII, with no user, query or fragment")
		return resourceMetadata{}
	}
	for i, scope := range spec.Scopes {
		if !isQuotable(scope) {
			problems.Addf(fmt.Sprintf("resource_metadata.scopes[%d]", i), "a scope is one word of ASCII, with no quote or backslash")
		}
	}
	if len(issuers) == 0 {
		problems.Addf("resource_metadata", "the document lists the issuers of the jwt sources under subject, and none has a URL as its issuer")
	}

	m := resourceMetadata{path: metadataPath}
	if path := resource.EscapedPath(); path != "/" {
		m.path += path
	}
	m.parameters = `resource_metadata="` + resource.Scheme + "://" + resource.Host + m.path + `"`
	if len(spec.Scopes) > 0 {
		m.parameters += `, scope="` + strings.Join(spec.Scopes, " ") + `"`
	}
	if len(m.parameters) > maxChallengeBytes {
		problems.Addf("resource_metadata", "the resource and the scopes take %d bytes of a 401; the limit is %d",
			len(m.parameters), maxChallengeBytes)
	}
	document, _ := json.Marshal(struct { // never fails for these types
		Resource string   `json:"resource"`
		Issuers  []string `json:"authorization_servers"`
		Scopes   []string `json:"scopes_supported,omitempty"`
		Methods  []string `json:"bearer_methods_supported"`
	}{spec.Resource, issuers, spec.Scopes, []string{"header"}})
	m.document = string(document)
	return m
}

// isQuotable reports whether a word can stand between quotes in a header, with no escape.
func isQuotable(word string) bool {
	return word != "" && !strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}

// isAskedFor is false on forward_auth, where a 200 would let the request through. There the routes decide it, as they do any other.
func (m *resourceMetadata) isAskedFor(r *inbound.Request, frontEnd observe.FrontEnd) bool {
	return m.path != "" && r.Method == http.MethodGet && r.Target == m.path && frontEnd != observe.ForwardAuth
}

// verdict lets any web page read the document, which holds no secret.
func (m *resourceMetadata) verdict() Verdict {
	headers := []inbound.Header{jsonType, {Name: "access-control-allow-origin", Value: "*"}}
	return Verdict{Status: http.StatusOK, Headers: headers, Body: m.document}
}

// addTo returns a challenge that names the document.
func (m *resourceMetadata) addTo(challenge string) string {
	switch {
	case m.parameters == "":
		return challenge
	case strings.Contains(challenge, "="):
		return challenge + ", " + m.parameters
	}
	return challenge + " " + m.parameters
}
