package settings

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

var namesAFile = regexp.MustCompile(`(^|_)(file|dir|folder)s?$`)

func TestEveryKeyIsDeclaredInFull(t *testing.T) {
	var check func(prefix string, section reflect.Type, inherits bool)
	check = func(prefix string, section reflect.Type, inherits bool) {
		for _, key := range KeysOf(section) {
			place := prefix + key.Name
			for word := range strings.SplitSeq(key.Field.Tag.Get("setting"), ",") {
				if !slices.Contains([]Trait{"", Required, Path, Reload, Restart, RestartToSwitch}, Trait(word)) {
					t.Errorf("%s has the unknown trait %q", place, word)
				}
			}
			if namesAFile.MatchString(key.Name) && !key.Is(Path) {
				t.Errorf("%s seems to name a file, but lacks the trait path", place)
			}
			if len(key.Choices()) > 0 && key.Field.Type.Kind() != reflect.String {
				t.Errorf("%s has oneof, which is only for a string", place)
			}
			saysWhen := key.Is(Reload) || key.Is(Restart) || key.Is(RestartToSwitch)
			if saysWhen && inherits {
				t.Errorf("%s says whether it is reloaded, but so does a key around it", place)
			}
			if key.Section() != nil {
				check(place+".", key.Section(), inherits || saysWhen)
			} else if !inherits && !saysWhen {
				t.Errorf("%s needs the trait reload or restart", place)
			}
		}
	}
	check("", reflect.TypeFor[File](), false)
}

// everything returns a File that has every section, with one item in each list and text in each string.
func everything(text string) *File {
	var fill func(v reflect.Value)
	fill = func(v reflect.Value) {
		switch v.Kind() {
		case reflect.String:
			v.SetString(text)
		case reflect.Bool:
			v.SetBool(text == "a")
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			fill(v.Elem())
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
			fill(v.Index(0))
		case reflect.Int, reflect.Int64:
			v.SetInt(int64(text[0]))
		case reflect.Struct:
			for i := range v.NumField() {
				fill(v.Field(i))
			}
		}
	}
	f := &File{}
	fill(reflect.ValueOf(f).Elem())
	return f
}

func TestPathsAreResolvedAtEveryDepth(t *testing.T) {
	f := everything("a")
	f.Proxy.Listen = "unix:a"
	f.ResolvePaths(func(path string) string { return "/" + path })
	paths := []string{
		f.Relationships[0], f.Rego.Files[0], f.Rego.Data[0], f.Store.Path, f.DecisionLog.File,
		f.Subject[0].JWT.JWKSFile, f.API.Tokens[0].File, f.ExtAuthz.TLS.KeyFile, f.Diagnostics.TLS.ClientCAFile,
	}
	Equal(t, paths, slices.Repeat([]string{"/a"}, len(paths)))
	Equal(t, []string{f.Proxy.Listen, f.API.Listen, f.Routes[0].Require[0].Path}, []string{"unix:/a", "a", "a"})
}

func TestWhatNeedsARestart(t *testing.T) {
	f := everything("a")
	Equal(t, f.NeedingRestart(everything("b")), []string{
		"api.listen", "cache", "changes", "decision_log", "diagnostics.listen", "diagnostics.pprof", "ext_authz.listen",
		"forward_auth.dialect", "forward_auth.listen", "forward_auth.path_prefix", "history", "proxy.listen", "proxy.upstream",
		"store", "tracing",
	})

	next := everything("a")
	Equal(t, f.NeedingRestart(next), nil)
	next.API.TLS, next.Proxy, next.Tracing = nil, nil, nil
	want := []string{"api.tls", "proxy.listen", "proxy.tls", "proxy.upstream", "tracing"}
	Equal(t, [2][]string{f.NeedingRestart(next), next.NeedingRestart(f)}, [2][]string{want, want})
}
