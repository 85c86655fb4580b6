package api

import (
	"encoding/json"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The tests of the built binary check the bodies and the tokens against the same document.
func TestTheOpenAPIDocumentHasExactlyTheRoutes(t *testing.T) {
	var document struct{ Paths map[string]map[string]any }
	OK(t, json.Unmarshal(openAPI, &document))
	described, served := map[string]bool{}, map[string]bool{}
	for path, methods := range document.Paths {
		for method := range methods {
			described[strings.ToUpper(method)+" "+path] = true
		}
	}
	for _, rt := range routes {
		served[rt.pattern] = true
	}
	Equal(t, described, served)
}
