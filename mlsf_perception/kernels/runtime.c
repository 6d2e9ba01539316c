/* What built kernels need besides their own code: Numba's C runtime, as numba.pycc links it, and a
 * dispatcher that finds the code for a call's types in the cache that dispatch.py fills. */

#define PYCC_MODULE_NAME _mlsf_kernels
#define PYCC_USE_NRT 1
#define numba_unpickle unpickle_by_importing_numba
#include "pycc/modulemixin.c"
#undef numba_unpickle

static PyObject *loads, *unpickled;

/* Kernels hold the classes that they return or raise as pickles. Numba's own version of this
 * function would import Numba to load them. */
VISIBILITY_HIDDEN PyObject *numba_unpickle(const char *data, int size, const char *digest) {
    PyObject *address = PyLong_FromVoidPtr((void *)data);
    if (!address) return NULL;
    PyObject *object = PyDict_GetItem(unpickled, address);
    if (object) {
        Py_INCREF(object);
    } else {
        PyObject *bytes = PyBytes_FromStringAndSize(data, size);
        object = bytes ? PyObject_CallOneArg(loads, bytes) : NULL;
        Py_XDECREF(bytes);
        if (object && PyDict_SetItem(unpickled, address, object)) Py_CLEAR(object);
    }
    Py_DECREF(address);
    return object;
}

enum { MAX_WORDS = 256, WORDS_PER_VALUE = 3 };

/* Appends the fingerprint of a tuple's values: words that are equal only for equal types.
 * Returns the end of the words, or NULL if they would pass `limit`. */
static uintptr_t *fingerprint(PyObject *tuple, uintptr_t *word, const uintptr_t *limit) {
    const int layout = NPY_ARRAY_C_CONTIGUOUS | NPY_ARRAY_F_CONTIGUOUS | NPY_ARRAY_ALIGNED |
                       NPY_ARRAY_WRITEABLE;
    for (Py_ssize_t i = 0; word && i < PyTuple_GET_SIZE(tuple); i++) {
        PyObject *value = PyTuple_GET_ITEM(tuple, i);
        if (limit - word < WORDS_PER_VALUE) return NULL;
        *word++ = (uintptr_t)Py_TYPE(value);
        if (PyArray_CheckExact(value)) {
            PyArrayObject *array = (PyArrayObject *)value;
            int is_plain = PyArray_ISNUMBER(array) && PyArray_ISNOTSWAPPED(array);
            *word++ = is_plain ? (uintptr_t)PyArray_TYPE(array) : (uintptr_t)PyArray_DESCR(array);
            *word++ = (uintptr_t)PyArray_NDIM(array) << 16 | (PyArray_FLAGS(array) & layout);
        } else if (PyLong_CheckExact(value)) {
            int overflows;
            PyLong_AsLongLongAndOverflow(value, &overflows);
            *word++ = overflows != 0;
        } else if (PyTuple_Check(value)) {
            *word++ = PyTuple_GET_SIZE(value);
            word = fingerprint(value, word, limit);
        }
    }
    return word;
}

/* Runs the cached code for the arguments, or else calls on_miss(fingerprint, arguments, keywords).
 * The fingerprint is None for a call that cannot be cached. */
static PyObject *dispatch(PyObject *state, PyObject *arguments, PyObject *keywords) {
    PyObject *cache = PyTuple_GET_ITEM(state, 0), *on_miss = PyTuple_GET_ITEM(state, 1);
    uintptr_t words[MAX_WORDS];
    uintptr_t *end = fingerprint(arguments, words, words + MAX_WORDS);
    if (!end || (keywords && PyDict_GET_SIZE(keywords)))
        return PyObject_CallFunction(on_miss, "OOO", Py_None, arguments,
                                     keywords ? keywords : Py_None);
    Py_ssize_t size = (end - words) * sizeof *words;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(cache); i++) {
        PyObject *row = PyList_GET_ITEM(cache, i), *key = PyTuple_GET_ITEM(row, 0);
        if (PyBytes_GET_SIZE(key) == size && !memcmp(PyBytes_AS_STRING(key), words, size)) {
            Py_INCREF(row); /* another thread may change the list while the kernel runs */
            PyObject *result = PyObject_Call(PyTuple_GET_ITEM(row, 1), arguments, NULL);
            Py_DECREF(row);
            return result;
        }
    }
    return PyObject_CallFunction(on_miss, "NOO", PyBytes_FromStringAndSize((char *)words, size),
                                 arguments, Py_None);
}

/* dispatcher(cache, on_miss): a callable. `cache` lists tuples of a fingerprint and its code. */
static PyObject *make_dispatcher(PyObject *module, PyObject *state) {
    static PyMethodDef method = {"kernel", (PyCFunction)dispatch, METH_VARARGS | METH_KEYWORDS};
    PyObject *cache, *on_miss;
    if (!PyArg_ParseTuple(state, "O!O", &PyList_Type, &cache, &on_miss)) return NULL;
    return PyCFunction_New(&method, state);
}

/* function(code, environment, constants): Numba's wrapper at the address `code`, as a callable.
 * Like the code, what is allocated here stays until the process ends. */
static PyObject *make_function(PyObject *module, PyObject *arguments) {
    unsigned long long code, slot;
    PyObject *constants;
    if (!PyArg_ParseTuple(arguments, "KKO!", &code, &slot, &PyList_Type, &constants)) return NULL;
    PyMethodDef *method = PyMem_Malloc(sizeof *method);
    EnvironmentObject *environment = env_new_empty(&EnvironmentType);
    if (!method || !environment) return PyErr_NoMemory();
    *method = (PyMethodDef){"kernel", (PyCFunction)code, METH_VARARGS | METH_KEYWORDS};
    Py_INCREF(environment->globals = PyModule_GetDict(module));
    Py_INCREF(environment->consts = constants);
    *(EnvironmentObject **)slot = environment;
    return PyCFunction_New(method, NULL);
}

PyMODINIT_FUNC PyInit__mlsf_kernels(void) {
    static PyMethodDef methods[] = {
        {"dispatcher", make_dispatcher, METH_VARARGS},
        {"function", make_function, METH_VARARGS},
        {NULL},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_mlsf_kernels", NULL, -1, methods};
    PyMethodDef no_exports[] = {{NULL}};
    env_gv_t no_environments[] = {NULL};
    PyObject *pickle = PyImport_ImportModule("pickle");
    loads = pickle ? PyObject_GetAttrString(pickle, "loads") : NULL;
    Py_XDECREF(pickle);
    PyObject *module = loads && (unpickled = PyDict_New()) ? PyModule_Create(&definition) : NULL;
    if (module && PYCC(pycc_init_)(module, no_exports, NULL, no_environments)) Py_CLEAR(module);
    /* As under Numba, tracemalloc sees the kernels' arrays. */
    NRT_MemSys_set_allocator(PyMem_RawMalloc, PyMem_RawRealloc, PyMem_RawFree);
    return module;
}
