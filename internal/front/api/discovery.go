package api

import (
	"net/http"
	"net/url"
	"strings"
)

const discoveryPath = "/.well-known/authzen-configuration"

// publicURL is empty if none is configured.
func (s *server) publicURL() string {
	if api := s.parts().Settings.API; api != nil {
		return strings.TrimSuffix(api.PublicURL, "/")
	}
	return ""
}

func (s *server) discovery(_ http.ResponseWriter, r *http.Request) (any, error) {
	base := s.publicURL()
	if base == "" && r.TLS != nil {
		base = "https://" + r.Host
	} else if base == "" {
		base = "http://" + r.Host
	}
	return map[string]string{
		"policy_decision_point":       base,
		"access_evaluation_endpoint":  base + "/access/v1/evaluation",
		"access_evaluations_endpoint": base + "/access/v1/evaluations",
		"search_subject_endpoint":     base + "/access/v1/search/subject",
		"search_resource_endpoint":    base + "/access/v1/search/resource",
		"search_action_endpoint":      base + "/access/v1/search/action",
	}, nil
}

// withoutPublicPath maps the AuthZEN URLs of a public_url that has a path to our own routes. The
// specification puts that path after the well-known one, and the document puts it before the rest.
func (s *server) withoutPublicPath(r *http.Request) *http.Request {
	if strings.HasPrefix(r.URL.Path, "/access/v1/") {
		return r
	}
	public, err := url.Parse(s.publicURL())
	if err != nil || public.Path == "" {
		return r
	}
	path, below := strings.CutPrefix(r.URL.Path, public.Path)
	if strings.TrimSuffix(r.URL.Path, "/") == discoveryPath+public.Path {
		path = discoveryPath
	} else if !below || path != discoveryPath && !strings.HasPrefix(path, "/access/v1/") {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.Path, r.URL.RawPath = path, ""
	return r
}
