package settings

import (
	"maps"
	"reflect"
	"slices"
	"strings"
)

// Listeners returns those that are on, by section.
func (f *File) Listeners() map[string]*Listener {
	all := map[string]*Listener{}
	f.Walk(func(s Setting) bool {
		if section := reflect.Indirect(s.Value); section.Kind() == reflect.Struct {
			if listener := section.FieldByName("Listener"); listener.IsValid() {
				all[s.Name] = listener.Addr().Interface().(*Listener)
			}
		}
		return false
	})
	return all
}

// ResolvePaths replaces the name of each file, folder and Unix socket with what resolve makes of it.
func (f *File) ResolvePaths(resolve func(path string) string) {
	f.Walk(func(s Setting) bool {
		if !s.Is(Path) {
			return true
		}
		if paths, isList := s.Value.Interface().([]string); isList {
			for i, path := range paths {
				paths[i] = resolve(path)
			}
		} else {
			s.Value.SetString(resolve(s.Value.String()))
		}
		return false
	})
	for _, listener := range f.Listeners() {
		if socket, isUnix := strings.CutPrefix(listener.Listen, UnixPrefix); isUnix {
			listener.Listen = UnixPrefix + resolve(socket)
		}
	}
}

// NeedingRestart returns the keys that differ in next, and that a sidecar which started with f cannot reload.
func (f *File) NeedingRestart(next *File) []string {
	before, after := f.readAtStart(), next.readAtStart()
	places := slices.Concat(slices.Collect(maps.Keys(before)), slices.Collect(maps.Keys(after)))
	slices.Sort(places)
	return slices.DeleteFunc(slices.Compact(places), func(place string) bool { return reflect.DeepEqual(before[place], after[place]) })
}

func (f *File) readAtStart() map[string]any {
	values := map[string]any{}
	f.Walk(func(s Setting) bool {
		switch {
		case s.Is(Restart):
			values[s.Place] = s.Value.Interface()
			return false
		case s.Is(RestartToSwitch) && !s.Value.IsZero():
			values[s.Place] = true
		}
		return !s.Is(Reload)
	})
	return values
}
