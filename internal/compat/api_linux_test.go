package compat

import (
	"cmp"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

// load returns the module's packages, from the compiler's export data.
func load(t *testing.T) (loaded []*types.Package) {
	t.Helper()
	// Reading the folders voids a cached result: go test cannot see what go list reads.
	must(t, filepath.WalkDir(testenv.ModuleRoot(t), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	}))
	exports := map[string]string{}
	for line := range strings.Lines(goTool(t, "list", "-export", "-f", "{{if .GoFiles}}{{.ImportPath}} {{.Export}}{{end}}", "slwcache/...")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	from := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for path := range exports {
		pkg, err := from.Import(path)
		must(t, err)
		loaded = append(loaded, pkg)
	}
	return loaded
}

func TestTypes(t *testing.T) {
	t.Parallel()
	packages := load(t)
	t.Run("api", func(t *testing.T) { hold(t, "api.txt", surveyAPI(packages)) })
	t.Run("results", func(t *testing.T) { hold(t, "result_types.txt", surveyResultTypes(t, packages)) })
}

// api lists exported names. A type goes by every public name that it has, so that it
// may be renamed or moved if an alias stays.
type api struct {
	found facts
	names map[types.Type][]string
}

func surveyAPI(packages []*types.Package) facts {
	a, public := api{facts{}, map[types.Type][]string{}}, map[string]types.Object{}
	for _, pkg := range packages {
		if strings.Contains(pkg.Path(), "/internal/") || pkg.Name() == "main" {
			continue
		}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				public[strings.TrimPrefix(pkg.Path(), "slwcache/")+"."+name] = pkg.Scope().Lookup(name)
			}
		}
	}
	for name, object := range public {
		if named, ok := types.Unalias(object.Type()).(*types.Named); ok && reflect.TypeOf(object) == reflect.TypeFor[*types.TypeName]() {
			a.names[named] = append(a.names[named], name)
		}
	}
	for name, object := range public {
		switch object := object.(type) {
		case *types.Const:
			a.add("const "+name+" = "+object.Val().ExactString(), object.Type())
		case *types.Var:
			a.add("var "+name, object.Type())
		case *types.Func:
			a.add("func "+name, object.Type())
		case *types.TypeName:
			a.addType(name, types.Unalias(object.Type()))
		}
	}
	return a.found
}

func (a api) add(head string, t types.Type) {
	for _, spelling := range a.spell(t) {
		a.found.add(head, spelling)
	}
}

func (a api) addType(name string, t types.Type) {
	switch under := t.Underlying().(type) {
	case *types.Struct:
		a.found.add("type", name, "struct")
		a.addFields(name, under)
		if types.Comparable(t) {
			a.found.add("comparable", name)
		}
	case *types.Interface: // on one line, since a new method breaks its implementations
		var methods []string
		for method := range under.Methods() {
			methods = append(methods, method.Name())
		}
		a.found.add("type", name, "interface", strings.Join(methods, " "))
	default:
		a.add("type "+name, under)
	}
	for prefix, receiver := range map[string]types.Type{"": t, "*": types.NewPointer(t)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if method.Obj().Exported() {
				a.add("method "+prefix+name+"."+method.Obj().Name(), method.Type())
			}
		}
	}
}

func (a api) addFields(name string, s *types.Struct) {
	for i := range s.NumFields() {
		field := s.Field(i)
		if field.Exported() {
			a.add(strings.TrimSpace("field "+name+"."+field.Name()+" "+reflect.StructTag(s.Tag(i)).Get("json")), field.Type())
		}
		if inner, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			a.addFields(name, inner)
		}
	}
}

// spell returns each way to write a type, without the names of parameters.
func (a api) spell(t types.Type) []string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if names := a.names[t]; names != nil {
			return names
		}
		if pkg := t.Obj().Pkg(); pkg != nil && strings.HasPrefix(pkg.Path(), "slwcache/") && t.TypeArgs() == nil {
			return []string{"(unnameable)"} // no user can write it, so its name is free
		}
		return []string{t.String()}
	case *types.Pointer:
		return join([]string{"*"}, a.spell(t.Elem()))
	case *types.Slice:
		return join([]string{"[]"}, a.spell(t.Elem()))
	case *types.Array:
		return join([]string{fmt.Sprintf("[%d]", t.Len())}, a.spell(t.Elem()))
	case *types.Map:
		return join([]string{"map["}, a.spell(t.Key()), []string{"]"}, a.spell(t.Elem()))
	case *types.Tuple:
		all, comma := []string{"("}, ""
		for v := range t.Variables() {
			all, comma = join(all, []string{comma}, a.spell(v.Type())), ", "
		}
		return join(all, []string{")"})
	case *types.Signature:
		between := " "
		if t.Variadic() {
			between = "... "
		}
		return join([]string{"func"}, a.spell(t.Params()), []string{between}, a.spell(t.Results()))
	default:
		return []string{t.String()}
	}
}

// join returns every text made of one choice from each part.
func join(parts ...[]string) []string {
	all := []string{""}
	for _, part := range parts {
		var longer []string
		for _, head := range all {
			for _, choice := range part {
				longer = append(longer, head+choice)
			}
		}
		all = longer
	}
	return all
}

// resultTypes names the release's types of the results that take too long to make here,
// or have keys that only some runs show.
var resultTypes = map[string]string{
	"status": "admin.Status", "history": "admin.History", "demo": "demo.Result", "doctor": "doctor.Report", "study": "study.Report",
	"bench-all": "targets.Result", "bench-campus": "load.CampusResult", "bench-datapath": "load.DatapathResult",
	"bench-http": "web.Result", "bench-latency": "load.LatencyResult", "bench-memory": "load.MemoryResult",
	"bench-policies": "simspeed.Hits", "bench-replay": "replayspeed.Result", "bench-rtsp": "tv.Result",
	"bench-scale": "scale.Result", "bench-sim": "simspeed.Result", "bench-soak": "soak.Result", "bench-transit": "load.TransitResult",
}

// surveyResultTypes gives each result the keys of the one type that fits its record best:
// internal types may move, and change their names.
func surveyResultTypes(t *testing.T, packages []*types.Package) facts {
	keysOf := map[string]facts{}
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			if object, ok := pkg.Scope().Lookup(name).(*types.TypeName); ok {
				keysOf[pkg.Path()+"."+name] = facts{}
				addTypeKeys(keysOf[pkg.Path()+"."+name], "", object.Type(), nil)
			}
		}
	}
	all, found := slices.Sorted(maps.Keys(keysOf)), facts{}
	for result, released := range resultTypes {
		var best string
		if *release != "" {
			best = all[slices.IndexFunc(all, func(name string) bool { return strings.HasSuffix(name, "/"+released) })]
		} else {
			var recorded []string
			for _, line := range lines(t, "result_types.txt") {
				if key, ok := strings.CutPrefix(line, result+" "); ok {
					recorded = append(recorded, key)
				}
			}
			best = slices.MinFunc(all, func(a, b string) int { return len(keysOf[a].lacks(recorded)) - len(keysOf[b].lacks(recorded)) })
		}
		for key := range keysOf[best] {
			found.add(result, key)
		}
	}
	return found
}

// addTypeKeys adds the path and kind of every value that encoding/json can write for t.
func addTypeKeys(found facts, path string, t types.Type, within []types.Type) {
	if slices.Contains(within, t) {
		return
	}
	within = append(within, t)
	if methods := types.NewMethodSet(t); path != "" && cmp.Or(methods.Lookup(nil, "MarshalJSON"), methods.Lookup(nil, "MarshalText")) != nil {
		found.add(path, "custom")
		return
	}
	switch t := t.Underlying().(type) {
	case *types.Map:
		addTypeKeys(found, path+".*", t.Elem(), within)
	case *types.Pointer:
		addTypeKeys(found, path, t.Elem(), within)
	case interface{ Elem() types.Type }:
		addTypeKeys(found, path+"[]", t.Elem(), within)
	case *types.Struct:
		for i := range t.NumFields() {
			key, _, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get("json"), ",")
			if field := t.Field(i); field.Embedded() && key == "" {
				addTypeKeys(found, path, field.Type(), within)
			} else if field.Exported() && key != "-" {
				addTypeKeys(found, path+"."+cmp.Or(key, field.Name()), field.Type(), within)
			}
		}
	case *types.Basic:
		if t.Info()&types.IsNumeric != 0 {
			found.add(path, "number")
		} else {
			found.add(path, t.Name())
		}
	default:
		found.add(path, "custom")
	}
}
