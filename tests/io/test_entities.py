import pytest

from dipy_spanreg.io.entities import entities_of


@pytest.mark.parametrize(
    ("path", "participant", "session"),
    [
        ("sub-1/ses-a/anat/sub-1_ses-a_MESE.nii", "sub-1", "ses-a"),
        ("ses-2024/raw/sub-MS+01/anat/sub-MS+01_MESE.nii", "sub-MS+01", None),
        ("ses-2024/sub-1/anat/sub-1_MESE.nii", "sub-1", None),
        ("ses-2024/sub-1_mese.nii", "sub-1", None),
        ("sub-MS-01/mese.nii", "sub-MS-01", None),
        ("sub-1/sub-1-mese.nii", "sub-1", None),
        ("sub-1/ses-a/mese.nii", "sub-1", "ses-a"),
        ("sub-1_ses-a/nifti/mese.nii", "sub-1", "ses-a"),
        ("sub-projects/study/ann/mese.nii", None, None),
        ("sub-study/ses-1/sub-2_mese.nii", "sub-2", None),
        ("dataset/sub-pilot/ann/mese.nii", None, None),
    ],
)
def test_whose_a_file_is(tmp_path, path, participant, session):
    (tmp_path / "dataset/sub-pilot").mkdir(parents=True)
    (tmp_path / "dataset/sub-pilot/dataset_description.json").touch()
    assert entities_of(tmp_path / path) == (participant, session)
