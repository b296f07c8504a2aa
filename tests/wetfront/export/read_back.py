"""Reads exports with VTK, GDAL and pyGIMLi, in their own environment, and prints what they find as JSON.

Each argument is a file. A `.pvd` collection gives each of its data sets, since only ParaView has a reader for it.
"""

import json
import struct
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np


def read_collection(path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    found = []
    for entry in ElementTree.parse(path).iterfind("Collection/DataSet"):
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(path.parent / entry.get("file")))
        reader.Update()
        mesh = reader.GetOutput()
        if mesh.GetCellData().GetNumberOfArrays():
            centres = vtkCellCenters()
            centres.SetInputData(mesh)
            centres.Update()
            mesh = centres.GetOutput()
        data = mesh.GetPointData()
        arrays = {data.GetArrayName(at): vtk_to_numpy(data.GetArray(at)) for at in range(data.GetNumberOfArrays())}
        file = f"{path.parent / entry.get('file')}.npz"
        np.savez(file, xyz=vtk_to_numpy(mesh.GetPoints().GetData()), **arrays)
        found.append({"time": float(entry.get("timestep")), "part": int(entry.get("part")), "arrays": file})
    return found


def read_geojson(path):
    from pyogrio.raw import read

    layer, _, shapes, columns = read(path, datetime_as_string=True)
    kinds = [struct.unpack_from("<I", shape, 1)[0] for shape in shapes]
    # In well-known binary, a point's numbers start at byte 5, and a line's at byte 9.
    starts = {1: 5, 2: 9}
    places = [
        kind in starts and np.frombuffer(shape, "<f8", -1, starts[kind]).tolist()
        for shape, kind in zip(shapes, kinds, strict=True)
    ]
    fields = {name: column.tolist() for name, column in zip(layer["fields"], columns, strict=True)}
    return {"crs": layer["crs"], "kinds": kinds, "places": places, "fields": fields}


def read_travel_times(path):
    import pygimli

    data = pygimli.DataContainer(str(path), "s g")
    sensors = np.array(data.sensorPositions())
    ends = {name: sensors[np.array(data[name], int)].tolist() for name in "sg"}
    return ends | {name: np.array(data[name]).tolist() for name in ("t", "err", "valid")}


if __name__ == "__main__":
    readers = {".pvd": read_collection, ".geojson": read_geojson, ".sgt": read_travel_times}
    print(json.dumps([readers[Path(name).suffix](Path(name)) for name in sys.argv[1:]]))
